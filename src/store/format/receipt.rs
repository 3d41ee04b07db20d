//! A receipt as JSON. The serde names are a released format.
//!
//! Its answer is a `CheckResponse` in base64, since older nodes answer a repeated Consume from that.

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use entitled_core::{
    Id,
    allowance::TermMark,
    answer::Answer,
    usage::{ConsumeArgs, Draw, Meter, MeterChange, Receipt},
};
use prost::Message;
use serde::{Deserialize, Serialize};

use crate::{store::Result, wire::pb};

/// Format 1 put the change of the feature's own meter in `draw`, `replaced` and `mark`.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Stored {
    #[serde(skip_serializing_if = "Option::is_none")]
    asked: Option<ConsumeArgs>,
    #[serde(skip_serializing_if = "Option::is_none")]
    answer: Option<String>,
    #[serde(skip_serializing)]
    draw: Option<Draw>,
    #[serde(skip_serializing)]
    replaced: Option<Meter>,
    #[serde(skip_serializing)]
    mark: Option<TermMark>,
    #[serde(skip_serializing_if = "Option::is_none")]
    part: Option<u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    meters: Vec<MeterChange>,
}

pub fn encode(receipt: Receipt) -> Result<String> {
    let Receipt { asked, answer, part, meters } = receipt;
    let answer = answer
        .map(|answer| STANDARD_NO_PAD.encode(pb::CheckResponse::from(answer).encode_to_vec()));
    Ok(serde_json::to_string(&Stored { asked, answer, part, meters, ..Stored::default() })?)
}

/// `feature` is the one that the receipt is stored under. An answer that cannot be read is left
/// out, so that the use can still be released.
pub fn decode(feature: Id, json: &str) -> Result<Receipt> {
    let Stored { asked, answer, draw, replaced, mark, part, mut meters } =
        serde_json::from_str(json)?;
    if meters.is_empty() {
        let replaced = replaced.map(|meter| Meter { mark, ..meter });
        meters.push(MeterChange { feature, per_member: false, draw, replaced });
    }
    Ok(Receipt { asked, answer: answer.as_deref().and_then(decode_answer), part, meters })
}

fn decode_answer(text: &str) -> Option<Answer> {
    let bytes = STANDARD_NO_PAD.decode(text).ok()?;
    pb::CheckResponse::decode(bytes.as_slice()).ok()?.try_into().ok()
}
