//! Finds rows that contradict each other without holding the file in memory: hashes of the rows go
//! to temporary files, partitioned by owner, which are then sorted one at a time.

use std::{
    hash::{BuildHasher, Hash, RandomState},
    io::{self, BufWriter, Read, Seek, Write},
};

use entitled_core::{limits, source::placeholder};
use prost::Message;
use tempfile::SpooledTempFile;

use super::row::Row;

const PARTITIONS: u64 = 128;

/// What a row can say something about.
#[derive(Clone, Copy)]
enum Topic {
    Subscription,
    Unnamed,
    Override,
    TopUp,
    Count,
    Setting,
    Customer,
}

/// What one row says about one thing: its owner (an account, member or customer), topic, name, line and
/// content. In this order, sorting brings the claims about one thing together, in file order.
type Claim = [u64; 5];

pub struct Duplicates {
    partitions: Vec<BufWriter<SpooledTempFile>>,
    hasher: RandomState,
}

impl Duplicates {
    pub fn new() -> Self {
        let partitions = (0..PARTITIONS).map(|_| BufWriter::new(SpooledTempFile::new(8 << 10)));
        Self { partitions: partitions.collect(), hasher: RandomState::new() }
    }

    pub fn add(&mut self, line: u64, row: &Row) -> io::Result<()> {
        let account = &row.account;
        if let Some(subscription) = &row.subscription {
            let (topic, name) = match subscription.id.as_str() {
                placeholder::SOLE => (Topic::Unnamed, goods(subscription)),
                id => (Topic::Subscription, id.into()),
            };
            self.claim(account, topic, name, line, subscription.encode_to_vec())?;
        }
        if let Some(exception) = &row.r#override {
            self.claim(
                account,
                Topic::Override,
                &exception.feature,
                line,
                exception.encode_to_vec(),
            )?;
        }
        if let Some(top_up) = &row.top_up {
            self.claim(account, Topic::TopUp, &top_up.id, line, top_up.encode_to_vec())?;
        }
        if let Some(meter) = &row.meter {
            let owner = (account, &meter.member);
            self.claim(owner, Topic::Count, &meter.feature, line, meter.encode_to_vec())?;
        }
        if let Some(customer) = &row.customer {
            self.claim((&customer.provider, &customer.id), Topic::Customer, (), line, account)?;
        }
        let state = Some(row.state).filter(|state| *state != 0);
        let settings = [state, row.beta.map(i32::from), row.in_setup.map(i32::from)];
        for (name, value) in settings.into_iter().enumerate().filter(|(_, value)| value.is_some()) {
            self.claim(account, Topic::Setting, name, line, value)?;
        }
        Ok(())
    }

    fn claim(
        &mut self,
        owner: impl Hash,
        topic: Topic,
        name: impl Hash,
        line: u64,
        content: impl Hash,
    ) -> io::Result<()> {
        let (owner, name) = (self.hasher.hash_one(owner), self.hasher.hash_one(name));
        let claim: Claim = [owner, topic as u64, name, line, self.hasher.hash_one(content)];
        let partition = self.partitions.get_mut((owner % PARTITIONS) as usize);
        partition.map_or(Ok(()), |partition| {
            partition.write_all(claim.map(u64::to_ne_bytes).as_flattened())
        })
    }

    /// Reports each contradiction. Returns, sorted, the lines whose subscription has no id and
    /// is one of several on its account.
    pub fn finish(self, mut report: impl FnMut(u64, String)) -> io::Result<Vec<u64>> {
        let mut needing_ids = Vec::new();
        for partition in self.partitions {
            let (mut file, mut bytes) = (partition.into_inner()?, Vec::new());
            file.rewind()?;
            file.read_to_end(&mut bytes)?;
            let words: Vec<u64> =
                bytes.as_chunks().0.iter().copied().map(u64::from_ne_bytes).collect();
            let mut claims: Vec<Claim> = words.as_chunks().0.to_vec();
            claims.sort_unstable();
            for topic in claims.chunk_by(|a, b| (a[0], a[1]) == (b[0], b[1])) {
                for (count, same_name) in topic.chunk_by(|a, b| a[2] == b[2]).enumerate() {
                    let Some(&[_, first_topic, _, first_line, first_content]) = same_name.first()
                    else {
                        continue;
                    };
                    if count == limits::MAX_SUBSCRIPTIONS.min(limits::MAX_OVERRIDES) {
                        report(first_line, format!("an account holds at most {count} of these"));
                    }
                    for &[.., line, content] in same_name {
                        if content != first_content {
                            report(line, contradiction(first_topic, first_line));
                        }
                    }
                    if first_topic == Topic::Unnamed as u64 && same_name.len() < topic.len() {
                        needing_ids.extend(same_name.iter().map(|&[.., line, _]| line));
                    }
                }
            }
        }
        needing_ids.sort_unstable();
        Ok(needing_ids)
    }
}

/// What tells an account's subscriptions apart when they have no ids.
pub fn goods(subscription: &crate::wire::pb::Subscription) -> String {
    let price = subscription.items.first().and_then(|item| item.prices.first());
    price.filter(|_| subscription.plan.is_empty()).unwrap_or(&subscription.plan).clone()
}

fn contradiction(topic: u64, line: u64) -> String {
    let what = [
        (Topic::Subscription, "describes this subscription differently"),
        (Topic::Unnamed, "has this account and plan too; add a subscription column to keep both"),
        (Topic::Override, "describes this override differently"),
        (Topic::TopUp, "describes this top-up differently"),
        (Topic::Count, "gives this feature another count"),
        (Topic::Setting, "gives this account another state or setting"),
        (Topic::Customer, "links this customer to another account"),
    ];
    let what = what.iter().find(|(known, _)| *known as u64 == topic).map_or("", |(_, text)| text);
    format!("line {line} {what}")
}
