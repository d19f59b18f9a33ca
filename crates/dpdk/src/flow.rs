//! `rte_flow` rules that match an ethertype.

use std::{
    ffi::{CStr, c_int, c_void},
    ptr,
};

use arrayvec::ArrayVec;
use dpdk_sys as sys;

use crate::{
    Device, Error,
    error::{attempt, last_errno},
};

/// What the NIC is to do with received frames of one ethertype.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rule {
    pub ethertype: u16,
    pub mark: Option<u32>,
    pub fate: Fate,
}

/// The queue that a matching frame goes to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// Wherever it would have gone.
    Unchanged,
    Queue(u16),
    /// By RSS, to one of the first so many.
    Spread(u16),
}

type Lists<'a> = (&'a sys::rte_flow_attr, &'a [sys::rte_flow_item], &'a [sys::rte_flow_action]);

impl Rule {
    /// Lends `call` the rule in DPDK's form, which points into this function's stack.
    fn lower<T>(&self, hash_types: u64, call: impl FnOnce(Lists) -> T) -> T {
        fn address<T>(value: &T) -> *const c_void {
            ptr::from_ref(value).cast()
        }
        let mut attributes = sys::rte_flow_attr::default();
        attributes.set_ingress(1);

        let ethernet = |ethertype: u16| sys::lsr_flow_item_eth { ether_type: ethertype.to_be(), ..Default::default() };
        let (spec, mask) = (ethernet(self.ethertype), ethernet(u16::MAX));
        let item = |type_, spec, mask| sys::rte_flow_item { type_, spec, mask, last: ptr::null() };
        let pattern = [
            item(sys::RTE_FLOW_ITEM_TYPE_ETH, address(&spec), address(&mask)),
            item(sys::RTE_FLOW_ITEM_TYPE_END, ptr::null(), ptr::null()),
        ];

        let (mark, queue, queues, rss);
        let mut actions = ArrayVec::<_, 3>::new();
        let mut act = |type_, conf| actions.push(sys::rte_flow_action { type_, conf });
        if let Some(id) = self.mark {
            mark = sys::rte_flow_action_mark { id };
            act(sys::RTE_FLOW_ACTION_TYPE_MARK, address(&mark));
        }
        match self.fate {
            Fate::Unchanged => {}
            Fate::Queue(index) => {
                queue = sys::rte_flow_action_queue { index };
                act(sys::RTE_FLOW_ACTION_TYPE_QUEUE, address(&queue));
            }
            Fate::Spread(count) => {
                queues = Vec::from_iter(0..count);
                let (queue, queue_num) = (queues.as_ptr(), count.into());
                rss = sys::rte_flow_action_rss { types: hash_types, queue, queue_num, ..Default::default() };
                act(sys::RTE_FLOW_ACTION_TYPE_RSS, address(&rss));
            }
        }
        act(sys::RTE_FLOW_ACTION_TYPE_END, ptr::null());
        call((&attributes, &pattern, &actions))
    }
}

impl Device {
    /// Asks the driver whether it would take `rule`.
    pub fn validate_rule(&mut self, rule: Rule) -> Result<(), Error> {
        self.offer(rule, |port, (attributes, pattern, actions), error| {
            // SAFETY: both lists end with END, and all that they point to outlives the call.
            unsafe { sys::rte_flow_validate(port, attributes, pattern.as_ptr(), actions.as_ptr(), error) }
        })
    }

    /// Installs `rule` until the device is set up again or closed.
    pub fn add_rule(&mut self, rule: Rule) -> Result<(), Error> {
        self.offer(rule, |port, (attributes, pattern, actions), error| {
            // SAFETY: as in `validate_rule`.
            let flow = unsafe { sys::rte_flow_create(port, attributes, pattern.as_ptr(), actions.as_ptr(), error) };
            if flow.is_null() { last_errno() } else { 0 }
        })?;
        self.has_rules = true;
        Ok(())
    }

    pub fn remove_rules(&mut self) -> Result<(), Error> {
        if std::mem::take(&mut self.has_rules) {
            // SAFETY: the port is open, and the error is there to be filled in.
            let flush = || unsafe { sys::rte_flow_flush(self.id(), &mut sys::rte_flow_error::default()) };
            attempt(|| format!("{} keeps its flow rules", self.name()), flush)?;
        }
        Ok(())
    }

    fn offer(&self, rule: Rule, call: impl FnOnce(u16, Lists, &mut sys::rte_flow_error) -> c_int) -> Result<(), Error> {
        let what = || format!("{} refuses a rule for ethertype {:#06x}", self.name(), rule.ethertype);
        let mut detail = sys::rte_flow_error::default();
        let result = attempt(what, || rule.lower(self.hash_types(), |lists| call(self.id(), lists, &mut detail)));
        result.map(drop).map_err(|error| match detail.message.is_null() {
            true => error,
            // SAFETY: a driver's message is a C string that lasts until the port is closed.
            false => Error::new(format!("{}: {}", what(), unsafe { CStr::from_ptr(detail.message) }.to_string_lossy())),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads the lowered rule back as a driver would, and writes it in testpmd's syntax.
    fn as_a_driver_reads(rule: Rule) -> String {
        rule.lower(0x38, |(attributes, pattern, actions)| {
            assert_eq!((attributes.ingress(), attributes.egress(), attributes.transfer()), (1, 0, 0));
            let types: Vec<_> = pattern.iter().map(|item| item.type_).collect();
            assert_eq!(types, [sys::RTE_FLOW_ITEM_TYPE_ETH, sys::RTE_FLOW_ITEM_TYPE_END]);
            // SAFETY: an ETH item points to Ethernet headers.
            let (spec, mask) = unsafe { (*pattern[0].spec.cast::<[u8; 14]>(), *pattern[0].mask.cast::<[u8; 14]>()) };
            assert_eq!(mask, [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff]);

            // SAFETY: each action points to the configuration of its type.
            let words = actions.iter().map(|action| unsafe {
                match action.type_ {
                    sys::RTE_FLOW_ACTION_TYPE_MARK => format!("mark id {}", *action.conf.cast::<u32>()),
                    sys::RTE_FLOW_ACTION_TYPE_QUEUE => format!("queue index {}", *action.conf.cast::<u16>()),
                    sys::RTE_FLOW_ACTION_TYPE_RSS => {
                        let rss = &*action.conf.cast::<sys::rte_flow_action_rss>();
                        let queues = std::slice::from_raw_parts(rss.queue, rss.queue_num as usize);
                        format!("rss types {:#x} queues {queues:?}", rss.types)
                    }
                    sys::RTE_FLOW_ACTION_TYPE_END => "end".into(),
                    other => panic!("action {other}"),
                }
            });
            format!("eth type is 0x{:02x}{:02x} / {}", spec[12], spec[13], words.collect::<Vec<_>>().join(" / "))
        })
    }

    #[test]
    fn rules_match_the_ethertype_alone_and_carry_their_actions() {
        for (ethertype, mark, fate, expected) in [
            (0x8847, Some(1), Fate::Unchanged, "eth type is 0x8847 / mark id 1 / end"),
            (0x8848, None, Fate::Queue(4), "eth type is 0x8848 / queue index 4 / end"),
            (0x8848, Some(2), Fate::Spread(2), "eth type is 0x8848 / mark id 2 / rss types 0x38 queues [0, 1] / end"),
        ] {
            assert_eq!(as_a_driver_reads(Rule { ethertype, mark, fate }), expected);
        }
    }
}
