//! A TCP relay that can misbehave.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicU16, AtomicU64, Ordering::SeqCst},
};

use parking_lot::Mutex;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{OwnedReadHalf, OwnedWriteHalf},
    },
    task::JoinSet,
};
use tokio_util::task::AbortOnDropHandle;

use super::{in_background, listen, pause};

pub struct Proxy {
    pub port: u16,
    pub faults: Arc<Faults>,
    _task: AbortOnDropHandle<()>,
}

#[derive(Default)]
pub struct Faults {
    pub target: AtomicU16,
    /// Connections made before this changed, or while `cut` is set, are silent for ever.
    generation: AtomicU64,
    cut: AtomicBool,
    /// Holds back answers that carry an account's facts, so that a fill races later writes.
    pub fill_delay_millis: AtomicU64,
    /// Lets commits happen, and keeps the news from the server.
    pub swallow_commits: AtomicBool,
    pub swallowed: AtomicU64,
    /// Closes the next connection that carries the words `hang-up`, instead of passing them on.
    pub hang_up: AtomicBool,
    /// While it is `Some`, gathers the transactions that commit on Postgres.
    pub transactions: Mutex<Option<Vec<Transaction>>>,
}

#[derive(Default)]
pub struct Transaction {
    pub round_trips: usize,
    pub sent: String,
}

/// Keeps an answer from overtaking the rest of what was sent with its statement.
const COUNTING_LATENCY_MILLIS: u64 = 20;

/// Counts one connection's round trips. One begins when the client speaks after an answer.
#[derive(Default)]
struct Conversation {
    open: Option<Transaction>,
    is_waiting: bool,
}

impl Conversation {
    /// Returns the transaction that these bytes commit.
    fn client_sends(&mut self, bytes: &[u8]) -> Option<Transaction> {
        let (text, was_waiting) =
            (String::from_utf8_lossy(bytes), std::mem::replace(&mut self.is_waiting, true));
        if text.contains("BEGIN") {
            self.open = Some(Transaction::default());
        }
        let open = self.open.as_mut()?;
        open.round_trips += usize::from(!was_waiting || open.sent.is_empty());
        open.sent += &text;
        self.open.take_if(|open| open.sent.ends_with("COMMIT\0"))
    }
}

impl Proxy {
    pub fn to(target: u16) -> Self {
        let (listener, port) = listen();
        let faults = Arc::new(Faults { target: target.into(), ..Faults::default() });
        let shared = faults.clone();
        let task = in_background(async move {
            let (listener, mut relays) = (TcpListener::from_std(listener).unwrap(), JoinSet::new());
            while let Ok((client, _)) = listener.accept().await {
                while relays.try_join_next().is_some() {}
                relays.spawn(relay(client, shared.clone()));
            }
        });
        Self { port, faults, _task: task }
    }

    /// Every open connection goes silent without closing. New ones work.
    pub fn silence(&self) {
        self.faults.generation.fetch_add(1, SeqCst);
    }

    /// New connections are silent too, until `mend`.
    pub fn cut(&self) {
        self.faults.cut.store(true, SeqCst);
        self.silence();
    }

    pub fn mend(&self) {
        self.faults.cut.store(false, SeqCst);
    }
}

async fn relay(client: TcpStream, faults: Arc<Faults>) {
    let born = Some(faults.generation.load(SeqCst)).filter(|_| !faults.cut.load(SeqCst));
    let Ok(server) = TcpStream::connect(("127.0.0.1", faults.target.load(SeqCst))).await else {
        return;
    };
    let _ = (client.set_nodelay(true), server.set_nodelay(true));
    let ((from_client, to_client), (from_server, to_server)) =
        (client.into_split(), server.into_split());
    let is_silent = || born != Some(faults.generation.load(SeqCst));
    let conversation = Mutex::default();
    let answers = async {
        let _kept_open =
            pump(from_server, to_client, &is_silent, &faults, &conversation, true).await;
        if is_silent() {
            std::future::pending::<()>().await;
        }
    };
    tokio::select! {
        _ = pump(from_client, to_server, &is_silent, &faults, &conversation, false) => {}
        () = answers => {}
    }
}

async fn pump(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    is_silent: &(impl Fn() -> bool + Sync),
    faults: &Faults,
    conversation: &Mutex<Conversation>,
    is_answer: bool,
) -> OwnedWriteHalf {
    let (mut buffer, mut has_written) = (vec![0; 32 << 10], false);
    while let Ok(length @ 1..) = from.read(&mut buffer).await {
        let bytes = &buffer[..length];
        let holds = |text: &[u8]| bytes.windows(text.len()).any(|it| it == text);
        let delay = faults.fill_delay_millis.load(SeqCst);
        if is_answer && delay > 0 && holds(b"\"state\"") {
            pause(delay).await;
        }
        if is_answer && faults.transactions.lock().is_some() {
            pause(COUNTING_LATENCY_MILLIS).await;
            conversation.lock().is_waiting = false;
        } else if let Some(transactions) = faults.transactions.lock().as_mut() {
            transactions.extend(conversation.lock().client_sends(bytes));
        }
        if is_answer && faults.swallow_commits.load(SeqCst) {
            // Reads commit too.
            has_written |= holds(b"INSERT 0 1");
            if has_written && holds(b"COMMIT") {
                faults.swallowed.fetch_add(1, SeqCst);
                continue;
            }
        }
        if faults.hang_up.load(SeqCst) && holds(b"hang-up") {
            faults.hang_up.store(false, SeqCst);
            break;
        }
        if !is_silent() && to.write_all(bytes).await.is_err() {
            break;
        }
    }
    to
}
