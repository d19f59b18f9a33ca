/// One Ethernet frame in one buffer, without its check sequence.
pub trait Frame {
    fn bytes(&self) -> &[u8];

    fn bytes_mut(&mut self) -> &mut [u8];

    /// Removes `len` bytes from the front. The frame has that many.
    fn advance(&mut self, len: usize);

    /// Adds `len` bytes of any content at the front, moving the rest if it must.
    #[must_use]
    fn prepend(&mut self, len: usize) -> bool;

    /// Shortens the frame to `len` bytes, if it is longer.
    fn truncate(&mut self, len: usize);

    /// Adds `bytes` at the end. A buffer always has room for 60 after a frame that is shorter than that.
    fn append(&mut self, bytes: &[u8]);
}

impl Frame for Vec<u8> {
    fn bytes(&self) -> &[u8] {
        self
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        self
    }

    fn advance(&mut self, len: usize) {
        self.drain(..len);
    }

    fn prepend(&mut self, len: usize) -> bool {
        self.splice(..0, std::iter::repeat_n(0, len));
        true
    }

    fn truncate(&mut self, len: usize) {
        Vec::truncate(self, len);
    }

    fn append(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}
