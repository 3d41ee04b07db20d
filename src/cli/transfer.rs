//! `import` and `export`.

use std::{
    fs::File,
    io::{self, BufWriter, Read, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::Context;
use clap::Args;
use encoding_rs::Encoding;
use entitled_core::{
    catalog::Catalog,
    catalog_file,
    input::{date::Rules, value},
    limits,
};
use prost::Message;
use tonic::Code;

use super::{
    Outcome, Verdict,
    accounts::each_account,
    connect::{AdminClient, Answer, Server},
    dates::DateFlags,
    output::{self, count, say},
};
use crate::{
    transfer::{
        self, Format,
        biller::Biller,
        column::{Column, Headings},
        columns::Columns,
        export::Exporter,
        import::{Notice, Options},
        spool::Spool,
    },
    wire::pb,
};

const MAX_BATCH_BYTES: usize = 2 << 20;
const ATTEMPTS: u64 = 5;

#[derive(Args)]
pub struct Import {
    /// CSV or JSON with the columns account, plan and status, or a provider's export; - for standard input
    file: PathBuf,
    /// Report what would change, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Whose subscriptions these are: stripe, paddle, lemonsqueezy, chargebee or standard
    #[arg(long, value_name = "NAME", value_parser = |text: &str| value::word::<Biller>(text, &[]))]
    provider: Option<Biller>,
    /// Read a heading of the file as one of our columns; may be repeated
    #[arg(long = "column", value_name = "HEADING=COLUMN", value_parser = renaming)]
    renamed: Vec<(String, Column)>,
    /// Leave a column out; may be repeated
    #[arg(long = "ignore", value_name = "HEADING")]
    ignored: Vec<String>,
    /// How a file that is not Unicode was saved, such as windows-1251, gbk or shift_jis
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// Take plans, prices and features that the catalog lacks
    #[arg(long)]
    allow_unknown: bool,
    /// Take rows that lack their last cells, even where access is then endless
    #[arg(long)]
    allow_short_rows: bool,
    /// Take rows that grant access with no end, even where the file suggests that they have one
    #[arg(long)]
    allow_endless: bool,
    /// Leave out the rows whose account is empty
    #[arg(long)]
    skip_without_account: bool,
    #[command(flatten)]
    dates: DateFlags,
    #[command(flatten)]
    server: Server,
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("expected a name such as windows-1251")
}

fn renaming(text: &str) -> Result<(String, Column), String> {
    let (heading, field) = text.rsplit_once('=').ok_or("expected HEADING=COLUMN")?;
    Ok((heading.into(), Column::named(field)?))
}

impl Import {
    pub async fn run(self) -> Outcome {
        let name = self.file.display();
        let input: Box<dyn Read> = match self.file.to_str() {
            Some("-") => Box::new(io::stdin()),
            _ => Box::new(File::open(&self.file).with_context(|| format!("cannot read {name}"))?),
        };
        let mut admin = self.server.admin().await?;
        let catalog = server_catalog(&mut admin).await?;
        let options = Options {
            headings: Headings {
                renamed: self.renamed,
                ignored: self.ignored,
                ..Headings::default()
            },
            dates: Rules { now: None, ..self.dates.rules() },
            biller: self.provider,
            allow_unknown: self.allow_unknown,
            allow_short_rows: self.allow_short_rows,
            allow_endless: self.allow_endless,
            skip_without_account: self.skip_without_account,
        };
        let spool = Spool::new(input, self.encoding).with_context(|| name.to_string())?;
        if spool.is_guessed {
            output::warn(format_args!("read as Windows-1252; if it is not, name its --encoding"));
        }
        let import = transfer::import::Import::open(spool, options, &catalog)
            .inspect(|import| show_columns(&import.columns))
            .and_then(transfer::import::Import::check)
            .with_context(|| name.to_string())?;
        for (notice, (how_many, line)) in &import.notices {
            let what = match notice {
                Notice::Endless => format!(
                    "{} with no end will never expire",
                    count(*how_many, "paid subscription")
                ),
                Notice::MangledId => format!(
                    "warning: a spreadsheet seems to have mangled the id in {}, into a rounded number",
                    count(*how_many, "row")
                ),
                Notice::Skipped => format!("left out {} with no account", count(*how_many, "row")),
            };
            output::warn(format_args!("{what}; see line {line}"));
        }

        let progress = output::progress(Some(import.row_count));
        let (mut changed, mut unchanged, mut outdated) = (0, 0, 0);
        let mut rows = import.rows()?.peekable();
        while rows.peek().is_some() {
            let (dry_run, allow_unknown) = (self.dry_run, self.allow_unknown);
            let mut batch = pb::ImportAccountsRequest { rows: Vec::new(), dry_run, allow_unknown };
            let (mut bytes, mut first_line) = (0, None);
            while batch.rows.len() < limits::MAX_BATCH
                && bytes < MAX_BATCH_BYTES
                && let Some((line, row)) = rows.next().transpose()?
            {
                first_line.get_or_insert(line);
                bytes += row.encoded_len();
                batch.rows.push(row);
            }
            let counts = send(&mut admin, &batch).await.with_context(|| {
                let line = first_line.unwrap_or_default();
                format!("stopped at line {line}; importing the file again is safe, and finishes it")
            })?;
            changed += u64::from(counts.changed);
            unchanged += u64::from(counts.unchanged);
            outdated += u64::from(counts.outdated);
            progress.inc(batch.rows.len() as u64);
        }
        progress.finish_and_clear();
        let (rows, verb) =
            (count(import.row_count, "row"), if self.dry_run { "would change" } else { "changed" });
        say!(
            "{rows}: {changed} {verb}, {unchanged} unchanged, {outdated} older than what is stored"
        )?;
        Ok(Verdict::Yes)
    }
}

fn show_columns(columns: &Columns) {
    let whose = columns.biller.map(|biller| format!(" from {biller}")).unwrap_or_default();
    output::warn(format_args!("read{whose}: {}", columns.as_read().join(", ")));
    if let ignored @ [_, ..] = columns.left_out().as_slice() {
        output::warn(format_args!("not read: the columns {ignored:?}"));
    }
}

pub async fn server_catalog(admin: &mut AdminClient) -> anyhow::Result<Catalog> {
    let answer = admin.get_catalog(pb::GetCatalogRequest {}).await.answer()?;
    catalog_file::parse(answer.toml.as_bytes())
        .context("this release cannot read the server's catalog")
}

async fn send(
    admin: &mut AdminClient,
    batch: &pb::ImportAccountsRequest,
) -> anyhow::Result<pb::ImportAccountsResponse> {
    for attempt in 1..ATTEMPTS {
        match admin.import_accounts(batch.clone()).await {
            Err(status) if status.code() == Code::Unavailable => {
                tokio::time::sleep(Duration::from_millis(300 * attempt)).await;
            }
            outcome => return outcome.answer(),
        }
    }
    admin.import_accounts(batch.clone()).await.answer()
}

#[derive(Args)]
pub struct Export {
    /// Where to write; standard output if left out
    file: Option<PathBuf>,
    /// [default: jsonl if the file's name says so, else csv]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    #[command(flatten)]
    server: Server,
}

impl Export {
    pub async fn run(self) -> Outcome {
        let path = self.file.as_deref().filter(|path| *path != Path::new("-"));
        let extension = path.and_then(Path::extension).map(|it| it.to_ascii_lowercase());
        let named_json =
            extension.is_some_and(|it| it == "jsonl" || it == "ndjson" || it == "json");
        let format = self.format.unwrap_or(if named_json { Format::Jsonl } else { Format::Csv });
        let Some(path) = path else { return self.write(format, io::stdout()).await };

        let cannot_write = || format!("cannot write {}", path.display());
        let real = path.canonicalize().unwrap_or_else(|_| path.into());
        if real.exists() && !real.is_file() {
            return self.write(format, File::create(path).with_context(cannot_write)?).await;
        }
        // An export that fails must not replace the last good one.
        let folder = real.parent().filter(|it| it.is_dir()).unwrap_or(Path::new("."));
        let mut draft = tempfile::NamedTempFile::new_in(folder).with_context(cannot_write)?;
        let verdict = self.write(format, &mut draft).await?;
        draft.as_file().sync_all().with_context(cannot_write)?;
        draft.persist(&real).with_context(cannot_write)?;
        Ok(verdict)
    }

    async fn write(&self, format: Format, out: impl Write) -> Outcome {
        let mut admin = self.server.admin().await?;
        let (mut exporter, progress) =
            (Exporter::new(format, BufWriter::new(out))?, output::progress(None));
        let is_whole = each_account(&mut admin, true, |record| {
            progress.inc(1);
            exporter.write(record)
        })
        .await?;
        let mut request = pb::ListAccountDetailsRequest { page_size: 1000, ..Default::default() };
        loop {
            let page = match admin.list_account_details(request.clone()).await {
                // An older server has none.
                Err(status)
                    if status.code() == Code::Unimplemented && request.page_token.is_empty() =>
                {
                    break;
                }
                outcome => outcome.answer()?,
            };
            page.rows.iter().try_for_each(|row| exporter.write_detail(row))?;
            if page.next_page_token.is_empty() {
                break;
            }
            request.page_token = page.next_page_token;
        }
        progress.finish_and_clear();
        exporter.finish()?;
        Ok(is_whole.into())
    }
}
