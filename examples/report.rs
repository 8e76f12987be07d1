//! A report over several collections, beside writers. It adds up, runs once, and holds nobody up.

use std::thread;

use txmedley::{HashMap, MultiMap, TxCounter, TxManager};

const PRODUCTS: u32 = 20;
const OPENING_STOCK: u64 = 10_000;
const PRICE: u64 = 3;

struct Shop {
    tx: TxManager,
    stock: HashMap<u32, u64>,
    /// Each product's order numbers, with their units.
    sales: MultiMap<u32, (u64, u64)>,
    takings: TxCounter,
}

impl Shop {
    fn sell(&self, order: u64, product: u32, units: u64) {
        self.tx.run(|| {
            self.stock.modify(&product, |left| *left -= units);
            self.sales.insert(product, (order, units));
            self.takings.add((units * PRICE) as i64);
        });
    }

    /// Checks the books, and returns the units sold.
    fn report(&self) -> u64 {
        let mut attempts = 0;
        let total = self.tx.run(|| {
            attempts += 1;
            let mut total = 0;
            for (product, left) in self.stock.iter() {
                let sold: u64 = self.sales.get(&product).map(|(_, units)| units).sum();
                assert_eq!(left + sold, OPENING_STOCK);
                total += sold;
            }
            assert_eq!(self.takings.get() as u64, total * PRICE);
            total
        });
        assert_eq!(attempts, 1, "a closure that only reads is never rerun");
        total
    }
}

fn main() {
    let tx = TxManager::new();
    let shop =
        &Shop { stock: HashMap::new(&tx), sales: MultiMap::new(&tx), takings: TxCounter::new(&tx, 0), tx };
    for product in 0..PRODUCTS {
        shop.stock.set(product, OPENING_STOCK);
    }

    let mut reports = 0;
    thread::scope(|scope| {
        let tills = [0..20_000, 20_000..40_000].map(|orders| {
            scope.spawn(|| orders.for_each(|order| shop.sell(order, order as u32 % PRODUCTS, 2)))
        });
        while !tills.iter().all(|till| till.is_finished()) {
            shop.report();
            reports += 1;
        }
    });
    assert_eq!(shop.report(), 80_000);
    println!("{reports} reports made during trading, and each one balanced");
}
