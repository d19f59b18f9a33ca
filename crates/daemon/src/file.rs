//! The configuration file.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use lsr_model::Config;
use lsr_model::api::{Code, Error, Result};
use lsr_model::json::Document;

const LARGEST_BYTES: u64 = 2 << 30;
/// A larger text is not kept while the tables are built, but read again if they are refused.
const KEPT_BYTES: usize = 8 << 20;

/// Finds the line of an error that shows after the file is read.
pub(crate) struct ConfigFile {
    path: PathBuf,
    document: Option<Document>,
}

impl ConfigFile {
    pub(crate) fn read(path: &Path) -> Result<(Self, Config)> {
        let bytes = read_bytes(path)?;
        let keep = bytes.len() <= KEPT_BYTES || !path.is_file();
        let document = Document::new(bytes)?;
        let config: Config = document.parse()?;
        config.validate().map_err(|error| document.locate(error))?;
        Ok((Self { path: path.into(), document: keep.then_some(document) }, config))
    }

    pub(crate) fn locate(&self, error: Error) -> Error {
        match &self.document {
            Some(document) => document.locate(error),
            None => match read_bytes(&self.path).and_then(Document::new) {
                Ok(document) => document.locate(error),
                Err(_) => error,
            },
        }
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
