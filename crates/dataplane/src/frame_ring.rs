//! A bounded queue of copied frames from one thread to another.
//!
//! Whatever leaves a worker for a slower thread goes as a copy. So no packet buffer ever waits on such a thread,
//! and none of them can drain a pool or be preempted inside one.

use rtrb::{Consumer, Producer, RingBuffer};

pub(crate) struct Sender<T> {
    notes: Producer<(T, usize)>,
    bytes: Producer<u8>,
}

pub(crate) struct Receiver<T> {
    notes: Consumer<(T, usize)>,
    bytes: Consumer<u8>,
}

/// Room for so many frames, each with a note, and so many bytes in all. It becomes resident as frames pass through.
pub(crate) fn new<T>(frames: usize, bytes: usize) -> (Sender<T>, Receiver<T>) {
    let (notes, bytes) = (RingBuffer::new(frames), RingBuffer::new(bytes));
    (Sender { notes: notes.0, bytes: bytes.0 }, Receiver { notes: notes.1, bytes: bytes.1 })
}

impl<T> Sender<T> {
    /// Returns whether there was room.
    #[must_use]
    pub(crate) fn push(&mut self, note: T, frame: &[u8]) -> bool {
        if self.notes.is_full() {
            return false;
        }
        let Ok(mut chunk) = self.bytes.write_chunk(frame.len()) else { return false };
        let (first, second) = chunk.as_mut_slices();
        first.copy_from_slice(&frame[..first.len()]);
        second.copy_from_slice(&frame[first.len()..]);
        chunk.commit_all();
        self.notes.push((note, frame.len())).is_ok()
    }
}

impl<T> Receiver<T> {
    /// Replaces the content of `frame` with the next frame, and returns its note.
    #[inline]
    pub(crate) fn pop(&mut self, frame: &mut Vec<u8>) -> Option<T> {
        let (note, len) = self.notes.pop().ok()?;
        let chunk = self.bytes.read_chunk(len).ok()?;
        let (first, second) = chunk.as_slices();
        frame.clear();
        frame.extend_from_slice(first);
        frame.extend_from_slice(second);
        chunk.commit_all();
        Some(note)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_come_out_whole_across_the_rings_end() {
        let ((mut sender, mut receiver), mut frame) = (new(4, 100), Vec::new());
        for len in 0..=100 {
            let sent: Vec<u8> = (0..len).collect();
            assert!(sender.push(len, &sent));
            assert_eq!((receiver.pop(&mut frame), &frame), (Some(len), &sent));
        }
    }

    #[test]
    fn a_frame_without_room_leaves_nothing_behind() {
        let ((mut sender, mut receiver), mut frame) = (new(2, 10), Vec::new());
        let pushed = [&[1; 6][..], &[2; 5], &[3], &[4]].map(|bytes| sender.push(bytes[0], bytes));
        assert_eq!(pushed, [true, false, true, false]);
        assert_eq!((receiver.pop(&mut frame), &frame[..]), (Some(1), &[1; 6][..]));
        assert_eq!((receiver.pop(&mut frame), &frame[..]), (Some(3), &[3][..]));
        assert_eq!(receiver.pop(&mut frame), None);
    }
}
