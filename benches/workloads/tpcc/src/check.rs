//! The consistency conditions of clause 3.3.2, and four more checks.

use std::fmt::Debug;

use foldhash::HashMap;

use crate::schema::{DISTRICTS, Key, Scale};
use crate::survey::{Rows, Survey};
use crate::terminal::Commits;
use bench_harness::Check;

/// Checks what must hold of any committed state.
pub fn consistency(survey: &Survey, scale: Scale) -> Vec<Check> {
    let Survey { rows, warehouses, districts, customers, orders, taken, ordered } = survey;
    let w = u64::from(scale.warehouses);
    let (d, items) = (w * u64::from(DISTRICTS), u64::from(scale.items()));
    vec![
        all("1: W_YTD = sum(D_YTD)", warehouses, |w| w.ytd == w.district_ytd),
        all("2: D_NEXT_O_ID - 1 = max(O_ID) = max(NO_O_ID)", districts, |d| {
            d.next_order == d.last_order + 1 && d.new_order_span.is_none_or(|(_, most)| most == d.last_order)
        }),
        all("3: a district's new orders are consecutive", districts, |d| {
            d.new_order_span.is_none_or(|(least, most)| u64::from(most - least) + 1 == d.new_orders)
        }),
        all("4: sum(O_OL_CNT) = the district's order lines", districts, |d| d.declared_lines == d.lines),
        all("5: an order has no carrier exactly if it is new", orders, |o| o.has_carrier != o.is_new),
        all("6: O_OL_CNT = the order's lines", orders, |o| o.declared_lines == o.lines),
        all("7: a line has a delivery date exactly if its order has a carrier", orders, |o| {
            o.delivered_lines == if o.has_carrier { o.lines } else { 0 }
        }),
        all("8: W_YTD = sum(H_AMOUNT)", warehouses, |w| w.ytd == w.history),
        all("9: D_YTD = sum(H_AMOUNT)", districts, |d| d.ytd == d.history),
        all("10: C_BALANCE = sum(delivered OL_AMOUNT) - sum(H_AMOUNT)", customers, |c| {
            c.balance == c.delivered_amount - c.history
        }),
        all("11: orders - new orders = those loaded as delivered + sum(C_DELIVERY_CNT)", districts, |d| {
            d.orders == d.new_orders + u64::from(scale.delivered()) + d.deliveries
        }),
        all("12: C_BALANCE + C_YTD_PAYMENT = sum(delivered OL_AMOUNT)", customers, |c| {
            c.balance + c.ytd_payment == c.delivered_amount
        }),
        Check::equal("stock: S_YTD, S_ORDER_CNT and S_REMOTE_CNT match the order lines", taken, ordered),
        all("index: each order is listed once, under its customer", orders, |o| o.indexed == (1, 0)),
        Check::equal(
            "sizes: warehouses, districts, customers, items and stock are all there",
            [rows.warehouse, rows.district, rows.customer, rows.item, rows.stock],
            [w, d, d * u64::from(scale.customers()), items, w * items],
        ),
    ]
}

/// Checks that the tables grew by just what the terminals saw commit.
pub fn growth(before: Rows, after: Rows, commits: Commits) -> Check {
    let expected = Rows {
        order: before.order + commits.orders,
        new_order: (before.new_order + commits.orders).wrapping_sub(commits.delivered),
        order_line: before.order_line + commits.order_lines,
        history: before.history + commits.payments,
        ..before
    };
    Check::equal("commits: row counts match the commits counted", after, expected)
}

fn all<S: Debug>(name: &str, groups: &HashMap<Key, S>, holds: impl Fn(&S) -> bool) -> Check {
    let first = groups.iter().filter(|(_, sums)| !holds(sums)).min_by_key(|(key, _)| **key);
    Check { name: name.to_owned(), failure: first.map(|(key, sums)| format!("{key:?}: {sums:?}")) }
}
