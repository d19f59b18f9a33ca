use std::time::{Duration, SystemTime};

use lsr_dataplane::{CaptureFilter, Point};
use lsr_model::api::{Done, Error, Result};
use lsr_model::observe::{CaptureParams, Captured, CapturedFrame, Direction, Hex};

use super::no_interface;
use crate::router::Router;
use crate::rpc::Caller;

const POLL: Duration = Duration::from_millis(10);
/// So that writing one notification holds the management thread only briefly.
const BYTES_A_NOTIFICATION: usize = 64 << 10;

/// A slow client leaves the frames in the data plane's bounded rings, which count what they have no room for.
pub(super) async fn run(router: &'static Router, params: CaptureParams, caller: Caller) -> Result<Done> {
    let mut capture = router.dataplane().capture(filter(router, &params)?)?;
    let (mut wanted, mut reported_lost) = (params.count.unwrap_or(u64::MAX), 0);
    caller.notify(Captured::NOTIFICATION, &Captured::default()).await;
    while wanted > 0 {
        let mut frames = Vec::new();
        capture.poll(|frame| frames.push(describe(router, frame)));
        // Each thread has a ring of its own.
        frames.sort_by_key(|frame| frame.time_us);
        frames.truncate(wanted.try_into().unwrap_or(usize::MAX));
        wanted -= frames.len() as u64;
        let (lost, mut frames) = (capture.missed(), frames.into_iter().peekable());
        while frames.peek().is_some() || lost > reported_lost {
            let mut bytes = 0;
            let part = std::iter::from_fn(|| {
                frames.next_if(|_| bytes < BYTES_A_NOTIFICATION).inspect(|next| bytes += next.length)
            });
            caller.notify(Captured::NOTIFICATION, &Captured { frames: part.collect(), lost }).await;
            reported_lost = lost;
            tokio::task::yield_now().await;
        }
        tokio::time::sleep(POLL).await;
    }
    Ok(Done {})
}

fn filter(router: &Router, params: &CaptureParams) -> Result<CaptureFilter> {
    let CaptureParams { interface, direction, label, reason, snaplen, .. } = params;
    let direction = direction.or(reason.map(|_| Direction::Drop));
    if reason.is_some() && direction != Some(Direction::Drop) {
        return Err(Error::invalid("reason", "only dropped frames have a reason"));
    }
    let id = |name| router.rib().interface(name).map(|found| found.id).ok_or_else(|| no_interface(name));
    let [rx, tx, drops] =
        [Direction::In, Direction::Out, Direction::Drop].map(|each| direction.is_none_or(|only| only == each));
    // As for tcpdump, zero means no limit.
    let snaplen = snaplen.filter(|&bytes| bytes > 0);
    Ok(CaptureFilter {
        rx,
        tx,
        drops,
        reason: *reason,
        interface: interface.as_ref().map(id).transpose()?,
        label: *label,
        snaplen,
    })
}

fn describe(router: &Router, frame: lsr_dataplane::CapturedFrame) -> CapturedFrame {
    let (direction, reason) = match frame.point {
        Point::Rx => (Direction::In, None),
        Point::Tx => (Direction::Out, None),
        Point::Drop(reason) => (Direction::Drop, Some(reason)),
    };
    CapturedFrame {
        time_us: frame.at.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_micros() as u64,
        interface: frame.interface.and_then(|id| Some(router.rib().interface_by_id(id)?.name.clone())),
        direction,
        reason,
        length: frame.length,
        frame: Hex(frame.bytes.into()),
    }
}
