//! What is kept of a call, to answer its repeats and to undo it. The serde names are a released
//! format.

use entitled_core::{
    Id, Time,
    allowance::TermMark,
    answer::Answer,
    subscription::is_false,
    usage::{Draw, Meter},
};
use serde::{Deserialize, Serialize};

use crate::{
    store::{
        Error, Result,
        usage::{Use, UseKey},
    },
    wire::decision::decode_answer,
};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ConsumeArgs {
    pub feature: Id,
    pub quantity: u64,
    /// Sorted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub roles: Vec<String>,
    /// The member's key, so that no receipt names a person. `None` unless a meter needs it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub member: Option<Id>,
    #[serde(default, skip_serializing_if = "is_false")]
    pub already_used: bool,
}

/// That of a Release, or of any other change, has no `asked` and no `answer`.
#[derive(Default)]
pub struct Receipt {
    pub asked: Option<ConsumeArgs>,
    /// Protobuf, in base64.
    pub answer: String,
    /// What a Release gave back, if not all.
    pub part: Option<u64>,
    pub meters: Vec<MeterChange>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct MeterChange {
    /// First, since [`mention`] looks for it.
    #[serde(rename = "meter")]
    pub feature: Id,
    #[serde(default, skip_serializing_if = "is_false")]
    pub per_member: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub draw: Option<Draw>,
    /// The meter as it was before, which is how past usage is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replaced: Option<Meter>,
}

/// Older releases put a change of the feature's own meter in `draw`, `replaced` and `mark`.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Stored {
    #[serde(skip_serializing_if = "Option::is_none")]
    asked: Option<ConsumeArgs>,
    #[serde(skip_serializing_if = "String::is_empty")]
    answer: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    draw: Option<Draw>,
    #[serde(skip_serializing_if = "Option::is_none")]
    replaced: Option<Meter>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mark: Option<TermMark>,
    #[serde(skip_serializing_if = "Option::is_none")]
    part: Option<u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    meters: Vec<MeterChange>,
}

/// Text that a stored receipt holds if `meters` has this feature.
pub fn mention(feature: &str) -> String {
    format!(r#"{{"meter":{}"#, serde_json::Value::from(feature))
}

impl MeterChange {
    pub fn of_account(feature: &Id, replaced: Option<Meter>) -> Self {
        Self { feature: feature.clone(), per_member: false, draw: None, replaced }
    }
}

impl Receipt {
    /// `feature` is the one that it is stored under.
    pub fn read(feature: Id, json: &str) -> Result<Self> {
        let Stored { asked, answer, draw, replaced, mark, part, mut meters } =
            serde_json::from_str(json)?;
        if meters.is_empty() {
            let replaced = replaced.map(|meter| Meter { mark, ..meter });
            meters.push(MeterChange { feature, per_member: false, draw, replaced });
        }
        Ok(Self { asked, answer, part, meters })
    }

    pub fn answer(&self) -> Result<Answer> {
        decode_answer(&self.answer)
            .ok_or_else(|| Error::Unreadable("the answer to an earlier call".into()))
    }

    pub fn stored(&self, key: UseKey, feature: Id, at: Time) -> Result<Use> {
        let stored = Stored {
            asked: self.asked.clone(),
            answer: self.answer.clone(),
            part: self.part,
            meters: self.meters.clone(),
            ..Stored::default()
        };
        Ok(Use { key, feature, at, receipt: serde_json::to_string(&stored)? })
    }

    /// For a change that no call made, so that the meter's past stays known.
    pub fn of_change(
        account: &Id,
        feature: &Id,
        replaced: Option<Meter>,
        cause: &str,
        at: Time,
    ) -> Result<Use> {
        let key = UseKey {
            account: account.clone(),
            key: format!("{cause} {feature} {at}").into(),
            released: true,
        };
        Self { meters: vec![MeterChange::of_account(feature, replaced)], ..Self::default() }.stored(
            key,
            feature.clone(),
            at,
        )
    }
}
