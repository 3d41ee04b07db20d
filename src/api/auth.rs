//! Who may call what.

use std::{net::IpAddr, sync::Arc};

use entitled_core::{Id, input::value};
use http::{HeaderMap, Request, header, uri::Authority};
use ring::{
    digest::{Digest, SHA256, digest},
    hmac,
};
use subtle::ConstantTimeEq;

use super::error::{Error, Result};
use crate::net::listen::Address;

/// What a key may do, or what a call needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum Scope {
    /// Asking for a decision, which every key may.
    Decide,
    Check,
    Viewer,
    Support,
    Admin,
}

impl Scope {
    /// The largest request that a call with this scope may send.
    pub fn max_bytes(self) -> usize {
        if self == Self::Admin { 4 << 20 } else { 1 << 20 }
    }

    pub fn includes(self, wanted: Self) -> bool {
        self == wanted
            || self == Self::Admin
            || wanted == Self::Decide
            || (self, wanted) == (Self::Support, Self::Viewer)
    }

    /// What a method needs. One that is not named here needs its service's scope.
    pub fn of_method(self, method: &str) -> Self {
        match (self, method) {
            (
                Self::Check,
                "Check" | "BatchCheck" | "CheckStream" | "GetEntitlements" | "Watch" | "GetUsage"
                | "ListPlans",
            ) => Self::Decide,
            (
                Self::Admin,
                "GetAccount"
                | "FindAccounts"
                | "Explain"
                | "GetReport"
                | "GetCatalog"
                | "ListPaymentEvents"
                | "ListFailedDeliveries"
                | "StreamEvents",
            ) => Self::Viewer,
            (
                Self::Admin,
                "ExtendAccess"
                | "WithdrawExtension"
                | "PutTopUp"
                | "PutOverride"
                | "LinkCustomer"
                | "ReplayPaymentEvent"
                | "DismissPaymentEvent"
                | "ReplayDeliveries",
            ) => Self::Support,
            _ => self,
        }
    }

    fn refusal(self) -> Error {
        Error::Forbidden(match self {
            Self::Decide | Self::Check => "this call needs a check key",
            Self::Viewer => "this call needs an admin key, or a viewer's or support key",
            Self::Support => "this call needs an admin key, or a support key",
            Self::Admin => "this call needs an admin key",
        })
    }
}

/// Who was let in.
#[derive(Clone)]
pub struct Caller {
    pub name: Id,
    pub scope: Scope,
}

pub struct Key {
    pub name: Id,
    pub scope: Scope,
    /// Digests are compared, so that not even a key's length shows in the timing.
    digests: Vec<Digest>,
}

#[derive(Clone)]
pub struct Keys(Arc<[Key]>);

impl Key {
    /// For signing what must end with this key. It is the same on every replica.
    pub fn signer(&self) -> hmac::Key {
        let digests =
            Vec::from_iter(self.digests.iter().flat_map(|it| it.as_ref().iter().copied()));
        hmac::Key::new(hmac::HMAC_SHA256, &digests)
    }
}

impl Keys {
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Key> {
        self.0.iter()
    }

    /// Each key is `SECRET` or `NAME:SECRET`. The lists come narrowest first.
    pub fn new(lists: &[(Scope, Vec<String>)]) -> Result<Self, String> {
        let mut keys = Vec::new();
        for (kind, entries) in lists {
            let scope = *kind;
            for (entry, number) in entries.iter().zip(1..) {
                if !entry.bytes().all(|byte| byte.is_ascii_graphic()) {
                    return Err(format!(
                        "{kind} key {number} must be printable ASCII without spaces"
                    ));
                }
                let mut digests = vec![digest(&SHA256, entry.as_bytes())];
                let name = match entry.split_once(':') {
                    Some(("", _) | (_, "")) => {
                        return Err(format!("{kind} key {number} is cut short"));
                    }
                    Some((name, secret)) => {
                        digests.push(digest(&SHA256, secret.as_bytes()));
                        name.into()
                    }
                    None => compact_str::format_compact!("{kind}-{number}"),
                };
                let is_shared = |old: &&Key| {
                    old.digests
                        .iter()
                        .any(|it| digests.iter().any(|new| new.as_ref() == it.as_ref()))
                };
                if let Some(old) = keys.iter().find(is_shared).filter(|old| old.scope != scope) {
                    tracing::warn!(first = %old.name, second = %name, "one key is in two lists, and has the rights of the wider");
                }
                keys.push(Key { name, scope, digests });
            }
        }
        Ok(Self(keys.into()))
    }

    /// Always compares with every key. The widest come last, and so win.
    pub fn find(&self, secret: &[u8]) -> Option<&Key> {
        let given = words(&digest(&SHA256, secret));
        let mut found = None;
        for key in self.0.iter() {
            for known in &key.digests {
                if words(known).ct_eq(&given).into() {
                    found = Some(key);
                }
            }
        }
        found
    }
}

/// A comparison in constant time has a cost for each part, so the parts are made few.
fn words(digest: &Digest) -> [u128; 2] {
    let mut words = [0; 2];
    for (word, bytes) in words.iter_mut().zip(digest.as_ref().as_chunks().0) {
        *word = u128::from_ne_bytes(*bytes);
    }
    words
}

/// The rules of one listener.
#[derive(Clone)]
pub struct Guard {
    pub keys: Keys,
    /// What a caller without a key may do.
    pub open: Option<Scope>,
    /// Being on this machine is the only protection, and a browser is on it too.
    loopback_only: bool,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "refusing to listen on {0} without keys: set ENTITLED_CHECK_KEYS and ENTITLED_ADMIN_KEYS, \
     or pass --mesh-auth if a service mesh authenticates the callers"
)]
pub struct Exposed(Address);

impl Guard {
    pub fn new(keys: &Keys, address: &Address, mesh_auth: bool) -> Result<Self, Exposed> {
        let open = match (mesh_auth, keys.0.is_empty()) {
            // A mesh's proxy delivers remote calls over loopback, so that proves nothing here.
            (true, _) => Some(Scope::Check),
            (false, false) => None,
            (false, true) if address.is_local() => Some(Scope::Admin),
            (false, true) => return Err(Exposed(address.clone())),
        };
        let loopback_only = open == Some(Scope::Admin) && matches!(address, Address::Tcp(_));
        Ok(Self { keys: keys.clone(), open, loopback_only })
    }

    pub fn admit(&self, headers: &HeaderMap, wanted: Scope) -> Result<Caller> {
        if let Some(scope) = self.open.filter(|it| it.includes(wanted)) {
            return Ok(Caller { name: Id::const_new("anonymous"), scope });
        }
        let secret = presented(headers)
            .ok_or(Error::Unauthenticated("send a key as \"authorization: Bearer KEY\""))?;
        match self.keys.find(secret) {
            Some(key) if key.scope.includes(wanted) => {
                Ok(Caller { name: key.name.clone(), scope: key.scope })
            }
            Some(_) => Err(wanted.refusal()),
            None => Err(Error::Unauthenticated("the key is not valid")),
        }
    }

    /// A web page can reach loopback through a name of its own that it points there.
    pub fn admit_host<B>(&self, request: &Request<B>) -> Result<()> {
        let is_loopback = |authority: &Authority| {
            let host = authority.host().trim_matches(['[', ']']);
            host.eq_ignore_ascii_case("localhost")
                || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
        };
        let from_header =
            || Authority::try_from(request.headers().get(header::HOST)?.as_bytes()).ok();
        let named = || request.uri().authority().cloned().or_else(from_header);
        if self.loopback_only && !named().is_some_and(|it| is_loopback(&it)) {
            return Err(Error::Forbidden("without keys, the Host header must name this machine"));
        }
        Ok(())
    }
}

/// `X-API-Key` comes first, since a proxy may pass on its own client's `Authorization`.
fn presented(headers: &HeaderMap) -> Option<&[u8]> {
    if let Some(key) = headers.get("x-api-key") {
        return Some(key.as_bytes());
    }
    value::bearer(headers.get(header::AUTHORIZATION)?.as_bytes())
}
