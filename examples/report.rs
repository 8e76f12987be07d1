//! A report over several collections, beside writers. It adds up, runs once, and holds nobody up.

use std::thread;

use txmedley::{HashMap, MultiMap, TxCounter, TxManager};

const PRODUCTS: u32 = 20;
const OPENING_STOCK: u64 = 10_000;
const PRICE: u64 = 3;

fn main() {
    let tx = TxManager::new();
    // `sales` has each product's order numbers, with their units.
    let (stock, sales, takings) = (HashMap::new(&tx), MultiMap::new(&tx), TxCounter::new(&tx, 0));
    (0..PRODUCTS).for_each(|product| stock.set(product, OPENING_STOCK));

    let sell = |order: u64, product: u32, units: u64| {
        tx.run(|| {
            stock.modify(&product, |left| *left -= units);
            sales.insert(product, (order, units));
            takings.add((units * PRICE) as i64);
        })
    };
    // Checks the books, and returns the units sold. A closure that only reads is never rerun.
    let report = || {
        tx.run(|| {
            let mut total = 0;
            for (product, left) in stock.iter() {
                let sold: u64 = sales.get(&product).map(|(_, units)| units).sum();
                assert_eq!(left + sold, OPENING_STOCK);
                total += sold;
            }
            assert_eq!(takings.get() as u64, total * PRICE);
            total
        })
    };

    let mut reports = 0;
    thread::scope(|scope| {
        let tills = [0..20_000, 20_000..40_000]
            .map(|orders| scope.spawn(|| orders.for_each(|order| sell(order, order as u32 % PRODUCTS, 2))));
        while !tills.iter().all(|till| till.is_finished()) {
            report();
            reports += 1;
        }
    });
    assert_eq!(report(), 80_000);
    println!("{reports} reports made during trading, and each one balanced");
}
