//! A payment provider, known here by its name alone.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

use crate::{Id, text::quoted};

const MAX_BYTES: usize = 16;

/// The name is held inline, padded with zeros. Any name is read from the store, so that an account
/// of a provider that a later release adds is still decided.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Provider([u8; MAX_BYTES]);

impl Provider {
    /// A name that is too long is cut short.
    pub const fn new(name: &str) -> Self {
        let mut padded = [0; MAX_BYTES];
        let (mut from, mut to) = (name.as_bytes(), padded.as_mut_slice());
        while let ([byte, rest @ ..], [place, places @ ..]) = (from, to) {
            *place = *byte;
            (from, to) = (rest, places);
        }
        Self(padded)
    }

    pub fn name(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default().trim_end_matches('\0')
    }
}

impl fmt::Display for Provider {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

impl fmt::Debug for Provider {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

impl Serialize for Provider {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for Provider {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = Id::deserialize(deserializer)?;
        let provider = Some(Self::new(&name)).filter(|provider| provider.name() == name);
        provider.ok_or_else(|| D::Error::custom(format!("{} is no provider's name", quoted(&name))))
    }
}
