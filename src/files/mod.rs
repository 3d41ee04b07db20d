//! Reading the small files that an operator keeps: the catalog, keys and certificates.

pub mod watch;

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

use entitled_billing::providers;
use entitled_core::{catalog::Catalog, input::toml_file::LineError};

const MAX_BYTES: u64 = 4 << 20;

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("cannot read {}: {}", .0.display(), .1)]
    Read(PathBuf, io::Error),
    #[error("{}: {}", .0.display(), .1)]
    Invalid(PathBuf, LineError),
}

pub fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(io::Error::other("the file is larger than 4 MiB"));
    }
    Ok(bytes)
}

pub fn load_catalog(path: &Path) -> Result<Catalog, LoadError> {
    let bytes = read(path).map_err(|error| LoadError::Read(path.into(), error))?;
    providers::parse_catalog(&bytes).map_err(|error| LoadError::Invalid(path.into(), error))
}
