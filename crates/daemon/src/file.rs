//! The configuration file.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use lsr_model::Config;
use lsr_model::api::{Code, Error, Result};
use lsr_model::json::{Bulk, Document};

const LARGEST_BYTES: u64 = 2 << 30;
/// A larger text is not kept while the tables are built, but read again if they are refused.
const KEPT_BYTES: usize = 8 << 20;

/// For a second look at the file, after the tables have refused it.
pub(crate) struct ConfigFile {
    path: PathBuf,
    kept: Option<Vec<u8>>,
}

impl ConfigFile {
    pub(crate) fn read(path: &Path) -> Result<(Self, Config)> {
        let bytes = read_bytes(path)?;
        let kept = (bytes.len() <= KEPT_BYTES || !path.is_file()).then(|| bytes.clone());
        let file = Self { path: path.into(), kept };
        file.parse(bytes).map(|config| (file, config))
    }

    pub(crate) fn read_again(&self) -> Result<Config> {
        self.parse(self.bytes()?)
    }

    /// Adds the line of the error's path.
    pub(crate) fn locate(&self, error: Error) -> Error {
        match self.bytes().and_then(Document::new) {
            Ok(document) => document.locate(error),
            Err(_) => error,
        }
    }

    fn bytes(&self) -> Result<Vec<u8>> {
        self.kept.clone().map_or_else(|| read_bytes(&self.path), Ok)
    }

    fn parse(&self, bytes: Vec<u8>) -> Result<Config> {
        let config = match str::from_utf8(&bytes).ok().and_then(Config::read_quickly) {
            Some(config) => config,
            None => Document::new(bytes)?.parse_bulk()?,
        };
        config.validate().map(|()| config).map_err(|error| self.locate(error))
    }
}

fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let unreadable = |error: io::Error| Error::new(Code::Failed, format!("cannot read the file: {error}"));
    let too_large = || Error::new(Code::Limit, format!("a configuration has at most {} GiB", LARGEST_BYTES >> 30));
    let file = File::open(path).map_err(unreadable)?;
    let size = file.metadata().map_err(unreadable)?.len();
    if size > LARGEST_BYTES {
        return Err(too_large());
    }
    let mut bytes = Vec::with_capacity(size as usize + 1);
    let read = file.take(LARGEST_BYTES + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if read as u64 > LARGEST_BYTES { Err(too_large()) } else { Ok(bytes) }
}
