//! `CheckStream`. Checks are read only when their answers can be sent, so HTTP/2's own flow control
//! holds back a caller who does not read.

use std::{sync::Arc, time::Duration};

use axum::{body::Body, extract::Request, response::Response};
use bytes::{Bytes, BytesMut};
use entitled_core::limits::Invalid;
use futures_util::{FutureExt, stream};
use http::HeaderMap;
use http_body::Frame;
use http_body_util::BodyExt;
use tokio::time::{Instant, sleep, timeout_at};
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};
use tonic::Status;

use super::{
    check::{self, ANSWER_BYTES},
    codec::HEADER_BYTES,
    frames,
};
use crate::{
    api::{
        auth::Scope,
        endpoint::Admitted,
        error::{Error, Result},
        http::body::READ_TIMEOUT,
        rpc::EntitlementRpc,
    },
    service,
    service::checks::{Checker, Decided},
    wire::direct::{self, Writer},
};

/// Checks that have arrived together are decided together, up to so many bytes of them.
const BYTES_A_TURN: usize = 8 << 10;

struct Session {
    checker: Arc<Checker>,
    admitted: Admitted,
    ending: CancellationToken,
    _timer: AbortOnDropHandle<()>,
    is_gzip: bool,
    /// `None` once the caller has sent its last.
    body: Option<Body>,
    received: BytesMut,
}

/// It ends after `max_age`, as a connection does, so that new replicas get their share.
pub fn open(
    rpc: &EntitlementRpc,
    max_age: Duration,
    admitted: Admitted,
    request: Request,
) -> Response {
    let ending = rpc.draining.child_token();
    let end = ending.clone().drop_guard();
    let session = Session {
        checker: rpc.checker.clone(),
        admitted,
        ending,
        _timer: AbortOnDropHandle::new(tokio::spawn(sleep(max_age).map(|()| drop(end)))),
        is_gzip: frames::is_gzip(request.headers()),
        body: Some(request.into_body()),
        received: BytesMut::new(),
    };
    frames::respond(stream::unfold(Some(Box::new(session)), async |session| {
        let mut session = session?;
        let turn = match session.admitted.deadline {
            Some(deadline) if deadline <= Instant::now() => Err(Error::DeadlineExceeded),
            Some(deadline) => {
                timeout_at(deadline, session.turn()).await.unwrap_or(Err(Error::DeadlineExceeded))
            }
            None => session.turn().await,
        };
        Some(match turn {
            Ok(Some(answers)) => (Frame::data(answers), Some(session)),
            Ok(None) => (frames::ok(), None),
            Err(error) => (trailers(error), None),
        })
    }))
}

fn trailers(error: Error) -> Frame<Bytes> {
    let mut headers = HeaderMap::new();
    // It fails only for a message that no header can hold, and ours are percent-encoded.
    let _ = Status::from(error).add_header(&mut headers);
    Frame::trailers(headers)
}

/// With its header. `None` if too little has come to tell.
fn first_length(bytes: &[u8]) -> Option<usize> {
    let [_, length @ ..] = bytes.first_chunk::<HEADER_BYTES>()?;
    Some(HEADER_BYTES.saturating_add(u32::from_be_bytes(*length) as usize))
}

impl Session {
    /// The next answers, or `None` at a clean end.
    async fn turn(&mut self) -> Result<Option<Bytes>> {
        let ending = self.ending.clone();
        if ending.run_until_cancelled(self.receive()).await.transpose()? != Some(true) {
            return Ok(None);
        }
        let (mut messages, mut taken) = (Vec::new(), 0);
        while let Some(length) = first_length(&self.received)
            .filter(|it| *it <= self.received.len() && taken < BYTES_A_TURN)
        {
            let message = frames::message(self.received.split_to(length).freeze(), self.is_gzip);
            taken += message.as_ref().map_or(BYTES_A_TURN, |it| HEADER_BYTES + it.len());
            messages.push(message.map_err(|error| Invalid::new("request", error.to_string())));
        }
        if taken > 2 * BYTES_A_TURN {
            // Lets go of the room that a large message took.
            self.received = BytesMut::from(&*self.received);
        }
        let checks = Vec::from_iter(messages.iter().map(|it| {
            direct::Request::decode(it.as_ref().map_err(Invalid::clone)?).map_err(frames::malformed)
        }));
        let queries = checks.iter().map(|it| it.as_ref().map_err(Invalid::clone)?.query());
        let mut out = Writer(Vec::with_capacity(checks.len() * ANSWER_BYTES));
        let encode = |result: service::Result<&Decided<'_>>| {
            frames::append(&mut out, |out| check::outcome(out, result))
        };
        self.checker.check_all(&self.admitted.call, queries, encode).await?;
        Ok(Some(out.0.into()))
    }

    /// Waits for one whole message, and takes whatever else is there. Says whether there is any.
    async fn receive(&mut self) -> Result<bool> {
        let (max_bytes, mut give_up) = (Scope::Check.max_bytes(), None);
        loop {
            let length = first_length(&self.received);
            if length > Some(HEADER_BYTES + max_bytes) {
                return Err(Error::TooLarge(max_bytes));
            }
            let has_one = length.is_some_and(|it| it <= self.received.len());
            let frame = match &mut self.body {
                _ if has_one && self.received.len() >= BYTES_A_TURN => return Ok(true),
                None if has_one || self.received.is_empty() => return Ok(has_one),
                None => return Err(Invalid::new("request", "was cut off").into()),
                Some(body) if has_one => match body.frame().now_or_never() {
                    Some(frame) => frame,
                    None => return Ok(true),
                },
                Some(body) if self.received.is_empty() => body.frame().await,
                // A stream may be idle for as long as it likes, but not within a message.
                Some(body) => {
                    let at = *give_up.get_or_insert_with(|| Instant::now() + READ_TIMEOUT);
                    timeout_at(at, body.frame()).await.map_err(|_| Error::SlowRequest)?
                }
            };
            match frame.transpose().map_err(|_| Invalid::new("request", "was cut off"))? {
                Some(frame) => {
                    self.received.extend_from_slice(frame.data_ref().map_or(&[], |it| it))
                }
                None => self.body = None,
            }
        }
    }
}
