use std::net::{Ipv4Addr, SocketAddr, TcpListener};

use lsr_host::tcp;
use lsr_lab::{Node, wait_for};
use socket2::{Domain, Socket, Type};

#[test]
fn the_kernel_checks_the_key_and_the_ttl() {
    let node = Node::new("host");
    node.enter(|| {
        let listener = TcpListener::bind("127.0.0.1:646").unwrap();
        tcp::set_md5_key(&listener, Ipv4Addr::LOCALHOST, b"").unwrap();
        tcp::set_md5_key(&listener, Ipv4Addr::LOCALHOST, &[b'k'; 81]).unwrap_err();
        tcp::set_md5_key(&listener, Ipv4Addr::LOCALHOST, b"right").unwrap();
        tcp::set_min_ttl(&listener, 200).unwrap();
        tcp::save_syns(&listener).unwrap();
        let connect = |key: &[u8], ttl| {
            let socket = Socket::new(Domain::IPV4, Type::STREAM.nonblocking(), None).unwrap();
            tcp::set_md5_key(&socket, Ipv4Addr::LOCALHOST, key).unwrap();
            socket.set_ttl_v4(ttl).unwrap();
            socket.connect(&SocketAddr::from((Ipv4Addr::LOCALHOST, 646)).into()).expect_err("in progress");
            socket
        };
        let _clients = [connect(b"wrong", 255), connect(b"right", 199), connect(b"right", 254)];
        for counter in ["TcpExtTCPMD5Failure", "TcpExtTCPMinTTLDrop"] {
            wait_for(counter, || node.run("nstat -as").contains(counter));
        }
        assert_eq!(tcp::syn_ttl(listener.accept().unwrap().0).unwrap(), Some(254));
    });
}
