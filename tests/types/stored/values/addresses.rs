//! An IPv6 socket address reads back equal, or is refused.

use std::collections::BTreeMap;
use std::net::{Ipv6Addr, SocketAddr, SocketAddrV6};
use std::sync::Arc;

use txmedley::{HashMap, Store};

use super::{is_unstorable, stored, survives};
use crate::support::scratch;

stored! {
    #[serde(untagged)]
    enum Peer {
        Address(SocketAddr),
        Name(String),
    }
    #[serde(transparent)]
    struct Hidden(SocketAddrV6);
}

fn address(flow: u32, scope: u32) -> SocketAddrV6 {
    SocketAddrV6::new(Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1), 80, flow, scope)
}

#[test]
fn a_scope_id_survives_wherever_the_address_lies() {
    for v6 in [address(0, 3), address(0, 0)] {
        let either = SocketAddr::V6(v6);
        survives(either);
        survives(v6);
        survives(Hidden(v6));
        survives((address(0, 0), Box::new(Box::new(v6))));
        survives(BTreeMap::from([(either, vec![v6, address(0, 0)])]));
        survives([Peer::Address(either), Peer::Name("[not one]".into())]);
    }
}

#[test]
fn keys_that_differ_only_in_their_scope_ids_stay_apart() {
    let (_dir, path) = scratch();
    let open = || HashMap::<SocketAddr, u32>::open(&Store::open(&path).unwrap(), "peers").unwrap();
    (0..3).for_each(|scope| _ = open().insert(address(0, scope).into(), scope));
    let peers = open();
    assert!((0..3).all(|scope| peers.get(&address(0, scope).into()) == Some(scope)));
}

#[test]
fn flow_information_is_refused_since_serde_has_no_form_for_it() {
    let (v6, cause) = (address(7, 0), "flow information");
    is_unstorable(v6, cause);
    is_unstorable(vec![v6], cause);
    is_unstorable(Box::new(v6), cause);
    is_unstorable(vec![Arc::new(v6)], cause);
    is_unstorable(BTreeMap::from([(1, SocketAddr::V6(v6))]), cause);
    is_unstorable((address(0, 3), address(7, 3)), cause);
    is_unstorable((serde_json::json!(1), Some(v6)), cause);
}
