//! DPDK's log, joined to ours.

use std::{ffi::c_char, slice};

use log::Level;
use parking_lot::Mutex;

const RTE_LOG_WARNING: u32 = 5;
/// The first complaints name the cause; later ones repeat that something failed.
const COMPLAINTS_KEPT: usize = 4;

/// Present while a call is being made whose caller reports the failure itself.
static COMPLAINTS: Mutex<Option<Vec<String>>> = Mutex::new(None);

pub(crate) fn install() {
    // SAFETY: `sink` can be called from any thread, for the life of the process.
    unsafe { dpdk_sys::lsr_log_to(Some(sink)) }
}

/// Returns the errors and warnings that DPDK logs during `call`, instead of logging them.
pub(crate) fn collect<T>(call: impl FnOnce() -> T) -> (T, Vec<String>) {
    *COMPLAINTS.lock() = Some(Vec::new());
    let result = call();
    (result, COMPLAINTS.lock().take().unwrap_or_default())
}

unsafe extern "C" fn sink(level: u32, text: *const c_char, length: usize) {
    // SAFETY: stdio passes a buffer of `length` bytes that outlives the call.
    let text = String::from_utf8_lossy(unsafe { slice::from_raw_parts(text.cast(), length) });
    for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let line = line.replace(char::is_control, " ");
        let mut complaints = COMPLAINTS.lock();
        let serious = level <= RTE_LOG_WARNING;
        log::log!(target: "dpdk", if serious && complaints.is_none() { Level::Warn } else { Level::Debug }, "{line}");
        if let Some(kept) = complaints.as_mut().filter(|kept| serious && kept.len() < COMPLAINTS_KEPT) {
            kept.push(line);
        }
    }
}
