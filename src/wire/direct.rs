//! Checks read straight from their bytes, and decisions written straight into them. It is the same
//! protobuf as the generated types make, without their strings.

use entitled_core::{
    Time,
    answer::{Basis, Quota},
    decide::{Decision, Query, Question, Standing},
    limits::Invalid,
};
use prost::{
    DecodeError, Message,
    encoding::{self, WireType},
};

use super::{ProtoEnum, decision, pb, timestamp};

pub enum Request<'a> {
    /// The usual one, with nothing but an account and a feature.
    Plain(&'a str, &'a str),
    Full(Box<pb::CheckRequest>),
}

impl<'a> Request<'a> {
    pub fn decode(bytes: &'a [u8]) -> Result<Self, DecodeError> {
        let text = |rest: &mut &'a [u8], field: u8| {
            let [key, length] = *rest.first_chunk()?;
            let text = rest.split_off(..2 + usize::from(length))?.get(2..)?;
            str::from_utf8(text).ok().filter(|_| key == field << 3 | 2 && length < 0x80)
        };
        let mut rest = bytes;
        match (text(&mut rest, 1), text(&mut rest, 2)) {
            (Some(account), Some(feature)) if rest.is_empty() => Ok(Self::Plain(account, feature)),
            _ => Ok(Self::Full(pb::CheckRequest::decode(bytes)?.into())),
        }
    }

    /// The checks of a `BatchCheckRequest`.
    pub fn decode_batch(mut bytes: &'a [u8]) -> Result<Vec<Self>, DecodeError> {
        let (whole, mut checks) = (bytes, Vec::with_capacity(bytes.len() / 40));
        while !bytes.is_empty() {
            let is_check = encoding::decode_key(&mut bytes)? == (1, WireType::LengthDelimited);
            let length =
                is_check.then(|| prost::decode_length_delimiter(&mut bytes)).transpose()?;
            let Some(check) = length.and_then(|length| bytes.split_off(..length)) else {
                let batch = pb::BatchCheckRequest::decode(whole)?;
                return Ok(batch
                    .checks
                    .into_iter()
                    .map(|check| Self::Full(check.into()))
                    .collect());
            };
            checks.push(Self::decode(check)?);
        }
        Ok(checks)
    }

    pub fn query(&self) -> Result<Query<'_>, Invalid> {
        match self {
            Self::Plain(account, feature) => Ok(Query {
                question: Question { account, feature, ..Question::default() },
                ..Query::default()
            }),
            Self::Full(request) => decision::query(request),
        }
    }
}

/// Writes protobuf fields. As in proto3, an empty text and a zero are left out.
pub struct Writer(pub Vec<u8>);

impl Writer {
    fn varint(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
    }

    /// Every caller's field number is a constant, so inlining leaves only the bytes to push.
    #[inline(always)]
    fn key(&mut self, field: u32, wire_type: WireType) {
        match field << 3 | wire_type as u32 {
            key @ ..0x80 => self.0.push(key as u8),
            key => self.varint(key.into()),
        }
    }

    #[inline]
    fn number(&mut self, field: u32, number: impl Into<i128>) {
        let number = number.into() as u64;
        if number != 0 {
            self.key(field, WireType::Varint);
            self.varint(number);
        }
    }

    #[inline]
    fn text(&mut self, field: u32, text: &str) {
        if !text.is_empty() {
            self.key(field, WireType::LengthDelimited);
            self.varint(text.len() as u64);
            self.0.extend_from_slice(text.as_bytes());
        }
    }

    /// Leaves a byte for the length, and makes more room afterwards if that is too little.
    #[inline]
    pub fn nested(&mut self, field: u32, write: impl FnOnce(&mut Self)) {
        self.key(field, WireType::LengthDelimited);
        self.0.push(0);
        let start = self.0.len();
        write(self);
        let length = self.0.len() - start;
        match self.0.get_mut(start - 1) {
            Some(byte) if length < 0x80 => *byte = length as u8,
            _ => self.widen(start, length),
        }
    }

    #[cold]
    fn widen(&mut self, start: usize, length: usize) {
        let mut bytes = Self(Vec::new());
        bytes.varint(length as u64);
        self.0.splice(start - 1..start, bytes.0);
    }

    pub fn message(&mut self, field: u32, message: &impl Message) {
        self.nested(field, |out| message.encode_raw(&mut out.0));
    }

    fn time(&mut self, field: u32, time: Option<Time>) {
        if let Some(time) = time.map(timestamp) {
            self.nested(field, |out| {
                out.number(1, time.seconds);
                out.number(2, time.nanos);
            });
        }
    }

    /// The fields of a `CheckResponse`.
    pub fn decision(&mut self, decision: &Decision<'_>, feature: &str, basis: Basis) {
        let Decision {
            effective_plan,
            reason,
            context,
            standing,
            offer,
            budget,
            pools,
            limited_by,
            valid_until,
        } = decision;
        self.number(1, decision.allowed());
        self.text(2, &effective_plan.id);
        for reason in std::iter::once(reason).chain(context) {
            self.nested(3, |out| {
                out.number(1, reason.code.to_wire());
                out.nested(2, |out| {
                    reason.with_parts(feature, |parts| {
                        parts.iter().for_each(|part| out.0.extend_from_slice(part.as_bytes()))
                    });
                });
            });
        }
        self.nested(4, |out| out.standing(standing));
        self.text(5, offer.plan.map_or("", |plan| &plan.id));
        self.text(6, offer.url.as_deref().unwrap_or_default());
        self.time(7, *valid_until);
        self.number(8, basis.revision);
        self.number(9, basis.stale);
        if let Some(budget) = budget {
            self.message(10, &pb::Quota::from(Quota::from(*budget)));
        }
        self.text(11, offer.addon.map_or("", |addon| &addon.id));
        self.number(12, offer.remedy.map_or(0, ProtoEnum::to_wire));
        for pool in pools {
            self.nested(13, |out| {
                out.text(1, pool.name);
                out.message(2, &pb::Quota::from(Quota::from(pool.budget)));
            });
        }
        self.text(14, limited_by.unwrap_or_default());
        self.text(15, offer.pack.map_or("", |pack| &pack.id));
    }

    fn standing(&mut self, standing: &Standing<'_>) {
        self.text(1, standing.plan.map_or("", |plan| &plan.id));
        self.number(2, standing.status.map_or(0, ProtoEnum::to_wire));
        self.number(3, standing.phase.to_wire());
        self.time(4, standing.expires_at);
        if let Some(days) = standing.days_until_expiration {
            encoding::sint32::encode(5, &days, &mut self.0);
        }
        self.text(6, &standing.message);
    }
}

#[cfg(test)]
mod tests;
