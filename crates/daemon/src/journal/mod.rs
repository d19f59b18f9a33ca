//! The state directory: every answered change, to go on top of the file at the next start.
//!
//! Everything here blocks, and but for `append` is called off the management thread.

mod format;
mod overlay;

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
pub(crate) use format::record;
pub(crate) use overlay::Overlay;

const JOURNAL: &str = "journal";
const DRAFT: &str = "journal.new";
const TORN: &str = "torn-tail";
const DAMAGED: &str = "damaged-";
/// The journal is compacted when it has doubled and grown by this much.
const SLACK_BYTES: u64 = 256 << 10;

pub(crate) struct Journal {
    path: PathBuf,
    /// Locked for as long as the daemon runs.
    directory: File,
    file: File,
    /// What is known to be on the disk.
    synced: u64,
    written: u64,
    /// The journal's name may not have reached the disk.
    renamed: bool,
    compact_at: u64,
}

/// The journal up to some point, which can be read while more is appended.
pub(crate) struct Snapshot {
    path: PathBuf,
    end: u64,
    damaged: bool,
    /// Once it is read: how many changes it has, and how many of them stand.
    changes: usize,
    standing: usize,
}

/// A shorter journal, on the disk, that can take the place of a snapshot.
pub(crate) struct Draft {
    snapshot: Snapshot,
    file: File,
}

impl Journal {
    /// Returns what is stored too, for a first compaction.
    pub(crate) fn open(path: &Path) -> anyhow::Result<(Self, Snapshot, Overlay)> {
        let cannot = || format!("cannot use the state directory {}", path.display());
        make_directory(path).with_context(cannot)?;
        let directory = File::open(path).with_context(cannot)?;
        match directory.try_lock() {
            Err(TryLockError::WouldBlock) => bail!("{}: it is in use by another lsrd", cannot()),
            locked => locked.with_context(cannot)?,
        }
        let name = path.join(JOURNAL);
        let cannot = || format!("cannot use the journal {}", name.display());
        let file = private().open(&name).with_context(cannot)?;
        let contents = format::read(BufReader::new(&file)).with_context(cannot)?;
        let (path, end) = (std::path::absolute(path)?, contents.end);
        let mut journal = Self { path, directory, file, synced: end, written: end, renamed: true, compact_at: 0 };
        journal.mend(&contents.torn).with_context(cannot)?;
        let mut snapshot = journal.snapshot();
        snapshot.note(&contents);
        Ok((journal, snapshot, contents.overlay))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Makes the file end with a whole line.
    fn mend(&mut self, torn: &[u8]) -> io::Result<()> {
        if !torn.is_empty() {
            let kept = private().truncate(true).open(self.path.join(TORN)).and_then(|mut file| file.write_all(torn));
            let kept = kept.map_or_else(|error| format!("cannot be kept ({error})"), |()| format!("are in {TORN}"));
            log::warn!("the journal has a torn tail, as a crash leaves one: its {} bytes {kept}", torn.len());
        }
        self.file.set_len(self.written)?;
        match self.written.checked_sub(1) {
            Some(last) => self.file.write_all_at(b"\n", last)?,
            None => self.append(format::header().as_bytes())?,
        }
        self.sync()
    }

    /// Hands a record to the kernel. A full disk shows here on nearly every file system.
    pub(crate) fn append(&mut self, record: &[u8]) -> io::Result<()> {
        self.written += record.len() as u64;
        self.file.write_all_at(record, self.synced).inspect_err(|_| self.take_back())
    }

    /// Makes the appended record survive a power loss, or takes it back.
    pub(crate) fn sync(&mut self) -> io::Result<()> {
        let named = if self.renamed { self.directory.sync_all() } else { Ok(()) };
        named.and_then(|()| self.file.sync_data()).inspect_err(|_| self.take_back())?;
        (self.synced, self.renamed) = (self.written, false);
        Ok(())
    }

    /// Removes the record that is appended and not synced.
    pub(crate) fn take_back(&mut self) {
        self.written = self.synced;
        if let Err(error) = self.file.set_len(self.synced).and_then(|()| self.file.sync_data()) {
            log::error!("cannot take a refused change out of the journal, so a restart may make it: {error}");
        }
    }

    pub(crate) fn wants_compaction(&self) -> bool {
        self.synced >= self.compact_at
    }

    /// Also puts off the next compaction, so that one that fails is not tried again at once.
    pub(crate) fn snapshot(&mut self) -> Snapshot {
        self.compact_at = 2 * self.synced + SLACK_BYTES;
        Snapshot { path: self.path.clone(), end: self.synced, damaged: false, changes: 0, standing: 0 }
    }

    /// Goes on in the draft, with what was stored since its snapshot.
    pub(crate) fn adopt(&mut self, mut draft: Draft) -> io::Result<()> {
        let compacted = draft.file.stream_position()?;
        self.file.seek(SeekFrom::Start(draft.snapshot.end))?;
        let since = io::copy(&mut (&self.file).take(self.synced - draft.snapshot.end), &mut draft.file)?;
        draft.file.sync_data()?;
        if draft.snapshot.damaged {
            self.keep_damaged()?;
        }
        let file = draft.file.try_clone()?;
        fs::rename(self.path.join(DRAFT), self.path.join(JOURNAL))?;
        (self.file, self.synced, self.written) = (file, compacted + since, compacted + since);
        self.compact_at = 2 * compacted + SLACK_BYTES;
        self.renamed = self.directory.sync_all().is_err();
        Ok(())
    }

    fn keep_damaged(&self) -> io::Result<()> {
        let names = (1..u32::MAX).map(|number| self.path.join(format!("{DAMAGED}{number}")));
        let name = names.into_iter().find(|name| !name.exists()).ok_or(io::ErrorKind::AlreadyExists)?;
        fs::copy(self.path.join(JOURNAL), &name).inspect_err(|_| drop(fs::remove_file(&name)))?;
        File::open(&name)?.sync_all()?;
        self.directory.sync_all()?;
        log::error!("the damaged journal is kept as {}", name.display());
        Ok(())
    }
}

impl Snapshot {
    pub(crate) fn read(&mut self) -> io::Result<Overlay> {
        let contents = format::read(BufReader::new(File::open(self.path.join(JOURNAL))?.take(self.end)))?;
        self.note(&contents);
        // Nothing was being written here, so what looks torn is damage.
        self.damaged |= !contents.torn.is_empty();
        Ok(contents.overlay)
    }

    fn note(&mut self, contents: &format::Contents) {
        (self.changes, self.standing) = (contents.changes, contents.overlay.len());
        let damaged = &contents.damaged;
        if let Some(first) = damaged.first() {
            self.damaged = true;
            let (name, count) = (self.path.join(JOURNAL), damaged.len());
            log::error!(
                "{} is damaged: {count} of its lines cannot be read, the first being line {first}",
                name.display()
            );
        }
    }

    /// A draft, unless the journal is sound, says just `overlay`, and is not much longer than that.
    pub(crate) fn draft_if_due(self, overlay: &Overlay) -> Option<io::Result<Draft>> {
        let due = self.damaged || overlay.len() < self.standing || self.changes > self.standing + self.standing / 2;
        due.then(|| self.draft(overlay))
    }

    /// Only one draft can exist at a time.
    pub(crate) fn draft(self, overlay: &Overlay) -> io::Result<Draft> {
        let draft = Draft { file: private().truncate(true).open(self.path.join(DRAFT))?, snapshot: self };
        let mut writer = BufWriter::with_capacity(1 << 20, &draft.file);
        format::write(overlay, &mut writer)?;
        writer.into_inner()?.sync_data()?;
        Ok(draft)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        // It has another name by now if it was adopted; if not, the disk may need the room.
        let _ = fs::remove_file(self.snapshot.path.join(DRAFT));
    }
}

/// The damaged journals that are kept in a state directory.
pub(crate) fn damaged_files(path: &Path) -> Vec<String> {
    let entries = fs::read_dir(path).into_iter().flatten().flatten();
    let damaged = entries.filter(|entry| entry.file_name().as_encoded_bytes().starts_with(DAMAGED.as_bytes()));
    let mut names: Vec<String> = damaged.map(|entry| entry.path().display().to_string()).collect();
    names.sort();
    names
}

/// The configuration can hold the protocols' keys.
fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).write(true).create(true).mode(0o600);
    options
}

/// Each new directory's name has to reach the disk too.
fn make_directory(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let new = path.ancestors().take_while(|directory| !directory.exists()).count();
    DirBuilder::new().recursive(true).mode(0o700).create(&path)?;
    path.ancestors().skip(1).take(new).try_for_each(|parent| File::open(parent)?.sync_all())
}
