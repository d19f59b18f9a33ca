use lsr_model::{Label, LabelPool, LabelRange};

/// Our labels. One is free again only when its FEC and every peer that was told of it have let go
/// (RFC 5036 section A.1.14).
#[derive(Debug)]
pub(crate) struct Labels {
    range: LabelRange,
    pool: LabelPool,
    holds: Vec<u32>,
    in_use: usize,
}

impl Labels {
    pub(crate) fn new(range: LabelRange) -> Self {
        Self { range, pool: LabelPool::new(range), holds: vec![0; Label::MAX.get() as usize + 1], in_use: 0 }
    }

    pub(crate) fn set_range(&mut self, range: LabelRange) {
        if range != self.range {
            (self.range, self.pool) = (range, LabelPool::new(range));
        }
    }

    pub(crate) fn any_free(&self) -> bool {
        self.pool.available() > 0
    }

    pub(crate) fn in_use(&self) -> usize {
        self.in_use
    }

    /// Makes `slot` hold a label of the range if one is `needed` and to be had, and else none.
    pub(crate) fn provide(&mut self, slot: &mut Option<Label>, needed: bool) {
        if let Some(label) = slot.take_if(|label| !needed || !self.range.contains(*label)) {
            self.let_go(label);
        }
        if needed && slot.is_none() {
            // After a change of range, the pool also offers labels that are still held.
            *slot = std::iter::from_fn(|| self.pool.allocate()).find(|label| self.holds[label.get() as usize] == 0);
            slot.inspect(|&label| self.hold(label));
        }
    }

    pub(crate) fn hold(&mut self, label: Label) {
        if !label.is_special_purpose() {
            let holds = &mut self.holds[label.get() as usize];
            self.in_use += usize::from(*holds == 0);
            *holds += 1;
        }
    }

    pub(crate) fn let_go(&mut self, label: Label) {
        if label.is_special_purpose() {
            return;
        }
        let holds = &mut self.holds[label.get() as usize];
        *holds -= 1;
        if *holds == 0 {
            self.in_use -= 1;
            if self.range.contains(label) {
                self.pool.release(label);
            }
        }
    }
}
