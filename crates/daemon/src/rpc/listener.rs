//! The socket's place in the file system.

use std::fs::{self, File, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use nix::unistd::Group;
use socket2::{Domain, SockAddr, Type};
use tokio::net::UnixListener;

use super::clients::Clients;
use super::connection;
use crate::router::Router;

/// A socket that is ours for as long as this lives.
pub(crate) struct Socket {
    path: PathBuf,
    group: Option<u32>,
    /// Device and inode, once it is bound.
    identity: Option<(u64, u64)>,
}

impl Socket {
    /// Finds out, before any port is touched, whether the socket could be made.
    pub(crate) fn plan(path: &Path, group: Option<&str>) -> Result<Self> {
        let socket = Self { path: path.into(), group: group.map(group_id).transpose()?, identity: None };
        let directory = socket.directory();
        fs::create_dir_all(directory)
            .with_context(|| format!("cannot make {}: choose another place with --socket", directory.display()))?;
        socket.is_stale().with_context(|| format!("cannot use the socket {}", path.display()))?;
        Ok(socket)
    }

    pub(crate) fn serve(&mut self, router: &'static Router) -> Result<()> {
        let listener = self.listen().with_context(|| format!("cannot listen on {}", self.path.display()))?;
        tokio::task::spawn_local(accept(listener, router));
        Ok(())
    }

    fn directory(&self) -> &Path {
        self.path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
    }

    /// Whether a dead daemon's socket is in the way. Anything else that is in the way is an error.
    fn is_stale(&self) -> Result<bool> {
        let address = SockAddr::unix(&self.path).context("a socket's path has at most 107 bytes")?;
        match fs::symlink_metadata(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
            found => ensure!(found?.file_type().is_socket(), "something that is not a socket has that name"),
        }
        match unix_socket()?.connect(&address) {
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => Ok(true),
            Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error.into()),
            _ => bail!("it is in use by a running daemon: stop that one, or choose another path with --socket"),
        }
    }

    fn listen(&mut self) -> Result<UnixListener> {
        let _turn = take_turn(self.directory());
        if self.is_stale()? {
            fs::remove_file(&self.path)?;
        }
        let socket = unix_socket()?;
        socket.bind(&SockAddr::unix(&self.path)?)?;
        self.identity = identity(&self.path);
        // Nobody can connect before `listen`, so nobody gets in under the umask's mode.
        fs::set_permissions(&self.path, Permissions::from_mode(0o660))?;
        if self.group.is_some() {
            std::os::unix::fs::lchown(&self.path, None, self.group).context("cannot give it to `socket.group`")?;
        }
        socket.listen(1024)?;
        Ok(UnixListener::from_std(socket.into())?)
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if self.identity.is_some()
            && self.identity == identity(&self.path)
            && let Err(error) = fs::remove_file(&self.path)
        {
            log::warn!("cannot remove {}: {error}", self.path.display());
        }
    }
}

/// Keeps two daemons that start together from each taking the other's socket for stale. Anyone can
/// lock a directory, so this gives up after a second.
fn take_turn(directory: &Path) -> Option<File> {
    let directory = File::open(directory).ok()?;
    for _ in 0..100 {
        if directory.try_lock().is_ok() {
            return Some(directory);
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    None
}

fn unix_socket() -> std::io::Result<socket2::Socket> {
    socket2::Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)
}

fn identity(path: &Path) -> Option<(u64, u64)> {
    fs::symlink_metadata(path).ok().map(|found| (found.dev(), found.ino()))
}

fn group_id(group: &str) -> Result<u32> {
    let named = Group::from_name(group).ok().flatten().map(|group| group.gid.as_raw());
    named.or_else(|| group.parse().ok()).with_context(|| format!("socket.group: this host has no group {group:?}"))
}

async fn accept(listener: UnixListener, router: &'static Router) {
    let clients = Rc::new(Clients::default());
    loop {
        match listener.accept().await {
            Ok((stream, _)) => match clients.admit() {
                Ok(seat) => drop(tokio::task::spawn_local(connection::serve(router, stream, seat))),
                Err(refusal) => connection::turn_away(&stream, &refusal),
            },
            Err(error) => {
                log::warn!("cannot accept a client: {error}");
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        }
        // Lets a client that was just admitted speak before the next one can take its seat.
        tokio::task::yield_now().await;
    }
}
