//! The carrier of the kernel interfaces behind af_packet devices.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, OwnedFd};

use tokio::io::unix::AsyncFd;

use crate::netlink::link::{self, Link};
use crate::netlink::{Netlink, Received};

pub(crate) struct Carriers {
    requests: Netlink,
    notifications: Netlink,
    readiness: AsyncFd<OwnedFd>,
    watched: Vec<Watched>,
    news: VecDeque<(String, bool)>,
}

struct Watched {
    device: String,
    /// The device is bound to this index: a new interface of the same name is not its link.
    index: u32,
    up: bool,
}

impl Watched {
    fn update(&mut self, up: bool) -> Option<(String, bool)> {
        (std::mem::replace(&mut self.up, up) != up).then(|| (self.device.clone(), up))
    }
}

impl Carriers {
    pub(crate) fn new() -> io::Result<Self> {
        let requests = Netlink::open()?;
        let notifications = Netlink::listen(&[libc::RTNLGRP_LINK])?;
        let readiness = crate::sys::register(notifications.as_fd().try_clone_to_owned()?)?;
        Ok(Self { requests, notifications, readiness, watched: Vec::new(), news: VecDeque::new() })
    }

    pub(crate) fn watch(&mut self, device: &str, interface: &str) -> bool {
        let Ok(Link { index, carrier: up, .. }) = link::query(&mut self.requests, interface) else { return false };
        self.watched.push(Watched { device: device.into(), index, up });
        up
    }

    pub(crate) async fn next(&mut self) -> (String, bool) {
        loop {
            if let Some(news) = self.news.pop_front() {
                return news;
            }
            // This fails only while the runtime shuts down.
            let Ok(mut ready) = self.readiness.readable().await else { return std::future::pending().await };
            let received = self.notifications.receive(|message| {
                let Some(link) = Link::parse(&message) else { return };
                let concerned = self.watched.iter_mut().filter(|watched| watched.index == link.index);
                self.news.extend(concerned.filter_map(|watched| watched.update(link.carrier)));
            });
            match received {
                Received::Some => {}
                Received::Nothing => ready.clear_ready(),
                Received::Overrun => {
                    self.notifications.discard();
                    for watched in &mut self.watched {
                        let up = link::query_index(&mut self.requests, watched.index).is_ok_and(|link| link.carrier);
                        self.news.extend(watched.update(up));
                    }
                }
            }
        }
    }
}
