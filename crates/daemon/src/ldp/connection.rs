//! A task for each TCP connection, so that none waits for another.

use std::cell::{Cell, RefCell};
use std::io;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::rc::Rc;
use std::time::Duration;

use lsr_host::tcp::{set_md5_key, set_min_ttl, syn_ttl};
use lsr_ldp::ConnectionId;
use lsr_ldp::wire::PORT;
use lsr_model::Secret;
use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::Notify;
use tokio::task::{spawn_local, yield_now};

use super::instance::Instance;

/// What every segment leaves with, and under GTSM must arrive with.
const TTL: u8 = 255;
const READ_BYTES: usize = 64 << 10;
/// How long a closed connection may wait for its farewell to be read, and how many may at once.
const LINGER: Duration = Duration::from_millis(500);
const LINGERING: usize = 256;

/// What the speaker has asked of a connection's task.
#[derive(Default)]
pub(super) struct Connection {
    asked: Notify,
    gtsm: Cell<bool>,
    farewell: RefCell<Option<Vec<u8>>>,
}

pub(super) fn session_socket() -> io::Result<TcpSocket> {
    let socket = TcpSocket::new_v4()?;
    socket.set_nodelay(true)?;
    SockRef::from(&socket).set_ttl_v4(TTL.into())?;
    SockRef::from(&socket).set_tos_v4(super::INTERNETWORK_CONTROL)?;
    Ok(socket)
}

impl Connection {
    pub(super) fn wake(&self) {
        self.asked.notify_one();
    }

    pub(super) fn enforce_gtsm(&self) {
        self.gtsm.set(true);
        self.wake();
    }

    pub(super) fn close(&self, farewell: Vec<u8>) {
        self.farewell.replace(Some(farewell));
        self.wake();
    }

    pub(super) fn accept(instance: &Rc<Instance>, stream: TcpStream, address: Ipv4Addr, password: Option<Secret>) {
        let ttl = syn_ttl(&stream).ok().flatten();
        let id = instance.tell(|speaker, now| speaker.accept(address, password, ttl, now));
        Self::spawn(instance, id, async { Ok(stream) });
    }

    pub(super) fn open(instance: &Rc<Instance>, id: ConnectionId, to: Ipv4Addr, password: Option<Secret>, gtsm: bool) {
        let (from, told) = (instance.speaker.borrow().settings().router_id, instance.clone());
        Self::spawn(instance, id, async move {
            let socket = session_socket()?;
            password.iter().try_for_each(|key| set_md5_key(&socket, to, key.as_bytes()))?;
            set_min_ttl(&socket, if gtsm { TTL } else { 0 })?;
            socket.bind(SocketAddrV4::new(from, 0).into())?;
            let stream = socket.connect(SocketAddrV4::new(to, PORT).into()).await?;
            told.tell(|speaker, now| speaker.connected(id, now));
            Ok(stream)
        });
    }

    fn spawn(
        instance: &Rc<Instance>,
        id: ConnectionId,
        opening: impl Future<Output = io::Result<TcpStream>> + 'static,
    ) {
        let (instance, connection) = (instance.clone(), Rc::new(Self::default()));
        instance.connections.borrow_mut().insert(id, connection.clone());
        spawn_local(async move {
            let opened = tokio::select! {
                biased;
                opened = opening => Some(opened),
                () = connection.closed() => None,
            };
            let ended = match opened {
                Some(Ok(stream)) => connection.converse(&instance, id, stream).await,
                Some(Err(error)) => Err(error),
                None => Ok(()),
            };
            instance.connections.borrow_mut().remove(&id);
            instance.tell(|speaker, now| {
                if let Err(error) = ended {
                    speaker.disconnected(id, format_args!("the connection failed: {error}"), now);
                }
            });
        });
    }

    async fn closed(&self) {
        while self.farewell.borrow().is_none() {
            self.asked.notified().await;
        }
    }

    /// The speaker is asked for more only when all that it gave is written, so nothing piles up here.
    async fn converse(&self, instance: &Instance, id: ConnectionId, mut stream: TcpStream) -> io::Result<()> {
        let (mut received, mut unsent) = (Vec::with_capacity(READ_BYTES), io::Cursor::new(Vec::new()));
        let rest = |unsent: &io::Cursor<Vec<u8>>| unsent.get_ref().len() - unsent.position() as usize;
        loop {
            if let Some(farewell) = self.farewell.take() {
                if !farewell.is_empty() {
                    unsent.get_mut().extend(farewell);
                    take_leave(instance, stream, unsent).await;
                }
                return Ok(());
            }
            if self.gtsm.take() {
                set_min_ttl(&stream, TTL)?;
            }
            if rest(&unsent) == 0 && instance.speaker.borrow().wants_to_transmit(id) {
                unsent = io::Cursor::new(instance.tell(|speaker, now| speaker.transmit(id, now)));
            }
            let (mut reader, mut writer) = stream.split();
            tokio::select! {
                () = self.asked.notified() => {}
                written = writer.write_buf(&mut unsent), if rest(&unsent) > 0 => {
                    written?;
                }
                read = reader.read_buf(&mut received) => {
                    if read? == 0 {
                        return Err(io::Error::other("the neighbor closed it"));
                    }
                    while instance.tell(|speaker, now| speaker.receive(id, &received, now)) {
                        received.clear();
                        yield_now().await;
                    }
                    received.clear();
                }
            }
            yield_now().await;
        }
    }
}

/// Closing with input unread would reset the connection, and the farewell might be lost with it.
async fn take_leave(instance: &Instance, mut stream: TcpStream, mut unsent: io::Cursor<Vec<u8>>) {
    let patience = if instance.lingering.get() < LINGERING { LINGER } else { Duration::ZERO };
    instance.lingering.update(|count| count + 1);
    let leave = async {
        stream.write_all_buf(&mut unsent).await?;
        stream.shutdown().await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    _ = tokio::time::timeout(patience, leave).await;
    instance.lingering.update(|count| count - 1);
}
