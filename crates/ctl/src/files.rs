//! The files that commands read and write. `-` is standard input or output.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use crate::{Error, Result};

pub(crate) fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

pub(crate) fn are_one(a: &Path, b: &Path) -> bool {
    a == b || fs::canonicalize(a).is_ok_and(|a| fs::canonicalize(b).is_ok_and(|b| a == b))
}

/// What messages call an input file.
pub(crate) fn name(path: &Path) -> String {
    if is_standard(path) { "standard input".into() } else { path.display().to_string() }
}

pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut read_all = |source: &mut dyn Read| source.read_to_end(&mut bytes);
    if is_standard(path) {
        read_all(&mut io::stdin())
    } else {
        File::open(path).and_then(|mut file| read_all(&mut file))
    }
    .map_err(|cause| Error::file(path, cause))?;
    Ok(bytes)
}

/// Leaves the old contents or the new, whenever the power fails. The file keeps its owner, its mode and
/// the symbolic links to it.
pub(crate) fn replace(path: &Path, contents: &[u8]) -> Result {
    replace_like(path, path, contents)
}

/// The same, with the owner and mode of `model`: a copy must not show its keys to more people.
pub(crate) fn replace_like(model: &Path, path: &Path, contents: &[u8]) -> Result {
    let replace = || {
        if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
            return fs::write(path, contents);
        }
        let old = fs::metadata(model).ok();
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let directory = path.parent().unwrap_or(&path);
        // Opened first for its error, which does not name a temporary file.
        let listing = File::open(directory)?;
        let mut new = tempfile::NamedTempFile::new_in(directory)?;
        new.write_all(contents)?;
        if let Some(old) = &old {
            // Only root can give a file away; others can still keep its group.
            fchown(new.as_file(), Some(old.uid()), Some(old.gid()))
                .or_else(|_| fchown(new.as_file(), None, Some(old.gid())))?;
        }
        // A configuration can hold keys, so a new one is not for everyone to read.
        new.as_file().set_permissions(old.map_or(Permissions::from_mode(0o640), |old| old.permissions()))?;
        new.as_file().sync_all()?;
        new.persist(&path)?;
        listing.sync_all()
    };
    replace().map_err(|cause| Error::file(path, cause))
}
