//! Protobuf messages in and out of gRPC bodies.

use std::marker::PhantomData;

use bytes::{Buf, Bytes, BytesMut};
use entitled_core::limits::Invalid;
use http_body::Body;
use http_body_util::BodyExt;
use prost::Message;
use tokio::time::timeout;
use tonic::{
    Status,
    codec::{BufferSettings, Codec, DecodeBuf, Decoder},
};
use tonic_prost::{ProstCodec, ProstDecoder, ProstEncoder};

use crate::api::{
    error::{Error, Result, refuse},
    http::body::READ_TIMEOUT,
    lists::Lists,
};

/// A compression flag, and the message's length.
pub const HEADER_BYTES: usize = 5;

/// The stock codec with small buffers. Each open Watch keeps one, and the stock size is 8 KiB.
pub struct Protobuf<T, U>(PhantomData<(T, U)>);

impl<T, U> Default for Protobuf<T, U> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

fn buffers() -> BufferSettings {
    BufferSettings::new(512, 32 << 10)
}

impl<T: Message + 'static, U: Lists + 'static> Codec for Protobuf<T, U> {
    type Encode = T;
    type Decode = U;
    type Encoder = ProstEncoder<T>;
    type Decoder = Counting<U>;

    fn encoder(&mut self) -> Self::Encoder {
        ProstCodec::<T, U>::raw_encoder(buffers())
    }

    fn decoder(&mut self) -> Self::Decoder {
        Counting(ProstCodec::<T, U>::raw_decoder(buffers()))
    }
}

pub struct Counting<U>(ProstDecoder<U>);

impl<U: Lists> Decoder for Counting<U> {
    type Item = U;
    type Error = Status;

    fn decode(&mut self, message: &mut DecodeBuf<'_>) -> Result<Option<U>, Status> {
        U::count_entries(message.chunk()).map_err(refuse)?;
        self.0.decode(message)
    }

    fn buffer_settings(&self) -> BufferSettings {
        buffers()
    }
}

/// Reads a body that must be exactly one message, and returns it with its header.
/// A message that declares itself too large is refused on that header alone.
pub async fn read_one(body: impl Body<Data = Bytes> + Unpin, max_bytes: usize) -> Result<Bytes> {
    timeout(READ_TIMEOUT, read_frames(body, max_bytes)).await.unwrap_or(Err(Error::SlowRequest))
}

async fn read_frames(mut body: impl Body<Data = Bytes> + Unpin, max_bytes: usize) -> Result<Bytes> {
    let not_one = || Invalid::new("request", "must be exactly one message").into();
    let (mut received, mut expected) = (Bytes::new(), None);
    while let Some(frame) = body.frame().await {
        let frame = frame.map_err(|_| Invalid::new("request", "was cut off"))?;
        match frame.into_data() {
            Ok(data) if received.is_empty() => received = data,
            Ok(data) if !data.is_empty() => {
                let mut joined = BytesMut::from(received);
                joined.extend_from_slice(&data);
                received = joined.freeze();
            }
            _ => continue,
        }
        let Some([_, length @ ..]) = received.first_chunk::<HEADER_BYTES>() else { continue };
        let length = u32::from_be_bytes(*length) as usize;
        if length > max_bytes {
            return Err(Error::TooLarge(max_bytes));
        }
        if received.len() > *expected.insert(HEADER_BYTES + length) {
            return Err(not_one());
        }
    }
    if expected == Some(received.len()) { Ok(received) } else { Err(not_one()) }
}
