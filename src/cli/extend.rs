//! `extend`.

use chrono::TimeDelta;
use clap::Args;
use entitled_core::input::date;

use super::{
    Outcome,
    connect::Answer,
    write::{Write, request},
};
use crate::wire::pb;

#[derive(Args)]
pub struct Extend {
    /// Your own id for the customer
    account: String,
    /// How much longer, such as 7d, 2w or 36h
    #[arg(value_parser = date::length, required_unless_present = "withdraw")]
    length: Option<TimeDelta>,
    /// Take back the account's extensions instead
    #[arg(long, conflicts_with = "length")]
    withdraw: bool,
    #[command(flatten)]
    write: Write,
}

impl Extend {
    pub async fn run(self) -> Outcome {
        let Self { account, length, write, .. } = self;
        let mut admin = write.admin().await?;
        let Some(length) = length else {
            let request = request!(write, WithdrawExtensionRequest { account });
            let answer = admin.withdraw_extension(request).await.answer()?;
            return write.done(&answer, None, &answer.effect, answer.revision);
        };
        let duration = Some(pbjson_types::Duration { seconds: length.num_seconds(), nanos: 0 });
        let mut request = request!(write, ExtendAccessRequest { account, duration });
        // A call whose answer is lost is sent again, and must not add the time twice.
        if request.expected_revision.is_none() {
            let preview = pb::ExtendAccessRequest { dry_run: true, ..request.clone() };
            request.expected_revision = Some(admin.extend_access(preview).await.answer()?.revision);
        }
        let answer = admin.extend_access(request).await.answer()?;
        write.done(&answer, Some("extended"), &answer.effect, answer.revision)
    }
}
