//! The safe owners on real DPDK, over a ring device, which receives what it sends.

use arrayvec::ArrayVec;
use dpdk::{Device, DeviceSpec, Eal, Fate, Lcore, Mbuf, Memory, Pool, Rule, Setup};
use lsr_packet::Frame;

fn spec(text: &str) -> DeviceSpec {
    text.parse().unwrap()
}

fn first_allowed_cpu() -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let list = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap();
    list.trim().split(['-', ',']).next().unwrap().parse().unwrap()
}

/// DPDK starts once in a process, so one test takes the steps in turn.
#[test]
fn dpdk_runs_without_hugepages() {
    let start = || Eal::start(&[first_allowed_cpu()], Memory::Ordinary { mebibytes: 32 }, &[]);
    let eal = start().unwrap();
    assert!(start().is_err());
    let pool = Pool::new(&eal, 2047, 2048, None).unwrap();

    a_frame_stays_inside_its_buffer(pool);
    an_empty_pool_says_so(pool);
    a_device_that_cannot_be_opened_is_named(&eal);
    frames_come_back_in_order_and_a_full_queue_leaves_the_rest(&eal, pool);
    assert_eq!(pool.free(), pool.size());
}

fn a_frame_stays_inside_its_buffer(pool: Pool) {
    let room = Mbuf::HEADROOM + 2048;
    assert!(pool.copy_of(&vec![0; room + 1]).is_none());
    let mut frame = pool.copy_of(&[1, 2, 3, 4]).unwrap();
    assert!(frame.reframe(room - 3, 0..4).is_none() && frame.reframe(usize::MAX, 0..4).is_none());
    assert!(frame.reframe(0, 0..5).is_none());
    assert_eq!((frame.bytes(), frame.total_len(), frame.mark()), (&[1, 2, 3, 4][..], 4, None));

    // Past the headroom, and with padding past the buffer's end, the frame moves.
    let random = &mut fastrand::Rng::with_seed(1);
    for _ in 0..2000 {
        let len = [60, 64, 100, 2048, room][random.usize(..5)];
        let mut model: Vec<u8> = (0..len).map(|_| random.u8(1..)).collect();
        let mut frame = pool.copy_of(&model).unwrap();
        let start = if random.bool() { random.usize(..50) } else { random.usize(len - 60..=len) };
        let kept = start..(start + random.usize(..80)).min(len);
        let front = if random.bool() { random.usize(..30) } else { random.usize(..300) };
        model.reframe(front, kept.clone()).unwrap();
        frame.reframe(front, kept).unwrap()[..front].fill(0);
        assert_eq!((frame.bytes(), frame.total_len()), (&model[..], model.len()));
    }
}

fn an_empty_pool_says_so(pool: Pool) {
    let all: Vec<_> = std::iter::from_fn(|| pool.copy_of(&[0])).collect();
    assert_eq!((all.len(), pool.free()), (pool.size(), 0));
}

fn a_device_that_cannot_be_opened_is_named(eal: &Eal) {
    for (device, expected) in [
        ("net_nonesuch0", "librte-net-"),
        ("net_pcap0,rx_pcap=/nonexistent.pcap", "No such file"),
        ("net_af_packet0,iface=nonesuch", "no Linux interface \"nonesuch\""),
        ("net_af_packet0,iface=lo,framesz=1024", "too small for an MTU of 1500"),
    ] {
        let error = Device::open(eal, &spec(device), 1500).err().unwrap().to_string();
        assert!(error.contains(expected) && error.contains(spec(device).name()), "{error}");
    }
}

fn frames_come_back_in_order_and_a_full_queue_leaves_the_rest(eal: &Eal, pool: Pool) {
    let mut device = Device::open(eal, &spec("net_ring0"), 1500).unwrap();
    device.start(Setup { rx_queues: 1, tx_queues: 1, descriptors: 512, pool }).unwrap();
    let refusal = device.add_rule(Rule { ethertype: 0x8848, mark: Some(1), fate: Fate::Unchanged }).unwrap_err();
    assert!(refusal.to_string().starts_with("net_ring0 refuses a rule for ethertype 0x8848: "), "{refusal}");
    let (mut port, mut rx, mut tx) = device.split();

    let worker = std::thread::spawn(move || {
        let _lcore = Lcore::register().unwrap();
        let number = |frame: &Mbuf| u16::from_be_bytes(frame.bytes().try_into().unwrap());
        let mut burst: ArrayVec<_, 1100> = (0..1100_u16).map(|n| pool.copy_of(&n.to_be_bytes()).unwrap()).collect();
        tx[0].send(&mut burst);
        let sent = 1100 - burst.len() as u16;
        assert!(sent < 1100 && burst.iter().map(number).eq(sent..1100));
        dpdk::free_all(&mut burst);
        rx[0].receive(&mut burst);
        assert!(burst.iter().map(number).eq(0..sent));
        u64::from(sent)
    });
    let sent = worker.join().unwrap();
    assert!(port.link().up);
    assert_eq!((port.counters().rx_packets, port.driver_counters()["tx_good_packets"]), (sent, sent));
}
