use std::ops::Range;

use crate::ethernet::MIN_FRAME_LEN;

/// One Ethernet frame in one buffer, without its check sequence.
pub trait Frame {
    fn bytes(&self) -> &[u8];

    /// Makes the frame `front` bytes of any content and then its `kept` bytes, and returns it. As not every device
    /// pads, zeros fill it up to `MIN_FRAME_LEN`. Changes nothing if the buffer is too small.
    #[must_use]
    fn reframe(&mut self, front: usize, kept: Range<usize>) -> Option<&mut [u8]>;

    fn bytes_mut(&mut self) -> &mut [u8];
}

impl Frame for Vec<u8> {
    fn bytes(&self) -> &[u8] {
        self
    }

    fn reframe(&mut self, front: usize, kept: Range<usize>) -> Option<&mut [u8]> {
        *self = [&vec![0; front], self.get(kept)?].concat();
        self.resize(self.len().max(MIN_FRAME_LEN), 0);
        Some(self)
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        self
    }
}
