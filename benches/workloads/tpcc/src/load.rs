//! The first population (clause 4.3.3).
//!
//! A seed always gives the same keys, so loading again completes a load that was interrupted.

use std::num::NonZeroU8;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use rand::Rng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

use crate::random::{self, address, letters};
use crate::schema::*;
use crate::tables::{Database, Family, Table, Tables};
use bench_harness::generator;
use bench_harness::{machine, text};

const FIRST_PAYMENT: Cents = 1000;

/// Loads on every core: the items, and for each warehouse its stock and each district.
pub fn load(database: &impl Database, scale: Scale, seed: u64) {
    let parts_of_warehouse = usize::from(DISTRICTS) + 1;
    let parts = usize::from(scale.warehouses) * parts_of_warehouse + 1;
    let (next, bar) = (AtomicUsize::new(0), text::progress("loading", parts as u64));
    let work = || {
        let mut database = database.clone();
        for part in std::iter::repeat_with(|| next.fetch_add(1, Relaxed)).take_while(|&part| part < parts) {
            let rng = &mut generator(seed, !(part as u64));
            let warehouse = Key::warehouse(part.div_ceil(parts_of_warehouse) as u16);
            database.alone(|tables| match part % parts_of_warehouse {
                0 if part == 0 => load_items(tables, scale, rng),
                0 => load_warehouse(tables, scale, warehouse, rng),
                district => load_district(tables, scale, warehouse.district(district as u8), rng),
            });
            bar.inc(1);
        }
    };
    thread::scope(|scope| (0..machine::cores().min(parts)).for_each(|_| _ = scope.spawn(work)));
}

fn first_district_ytd(scale: Scale) -> Cents {
    FIRST_PAYMENT * Cents::from(scale.customers())
}

fn load_items<F: Family>(tables: &mut Tables<F>, scale: Scale, rng: &mut SmallRng) {
    for number in 1..=scale.items() {
        let item = Item {
            image: rng.random_range(1..=10_000),
            name: letters(rng, 14),
            price: rng.random_range(100..=10_000),
            data: random::brand(rng),
        };
        tables.item.insert(Key::item(number), item);
    }
}

fn load_warehouse<F: Family>(tables: &mut Tables<F>, scale: Scale, warehouse: Key, rng: &mut SmallRng) {
    let ytd = first_district_ytd(scale) * Cents::from(DISTRICTS);
    let row =
        Warehouse { name: letters(rng, 6), address: address(rng), tax: rng.random_range(0..=2000), ytd };
    tables.warehouse.insert(warehouse, row);
    for item in 1..=scale.items() {
        let district_info = std::array::from_fn(|_| letters(rng, 24));
        let text = Arc::new(StockText { district_info, data: random::brand(rng) });
        let stock =
            Stock { text, quantity: rng.random_range(10..=100), ytd: 0, order_count: 0, remote_count: 0 };
        tables.stock.insert(warehouse.stock(item), stock);
    }
}

fn load_district<F: Family>(tables: &mut Tables<F>, scale: Scale, district: Key, rng: &mut SmallRng) {
    let row = District {
        name: letters(rng, 6),
        address: address(rng),
        tax: rng.random_range(0..=2000),
        ytd: first_district_ytd(scale),
        next_order: u32::from(scale.customers()) + 1,
    };
    tables.district.insert(district, row);
    load_customers(tables, scale, district, rng);
    load_orders(tables, scale, district, rng);
}

fn load_customers<F: Family>(tables: &mut Tables<F>, scale: Scale, district: Key, rng: &mut SmallRng) {
    let date = random::today();
    let mut names = Vec::new();
    for number in 1..=scale.customers() {
        let index = u32::from(number) - 1;
        let person = Person {
            first: letters(rng, 8),
            middle: "OE".parse().expect("two letters fit"),
            last: if index < scale.names() {
                random::last_name(index)
            } else {
                random::name_to_load(rng, scale)
            },
            address: address(rng),
            phone: random::digits(rng, ""),
            since: date,
            credit_limit: 5_000_000,
        };
        names.push((person.last, person.first, number));
        let customer = Customer {
            person: Arc::new(person),
            data: Arc::new(letters(rng, 300)),
            bad_credit: random::percent(rng, 10),
            discount: rng.random_range(0..=5000),
            balance: -FIRST_PAYMENT,
            ytd_payment: FIRST_PAYMENT,
            payment_count: 1,
            delivery_count: 0,
        };
        let key = district.customer(number);
        tables.customer.insert(key, customer);
        tables.history.insert(
            key.payment(1),
            History { district, date, amount: FIRST_PAYMENT, data: letters(rng, 12) },
        );
    }
    names.sort_unstable();
    for namesakes in names.chunk_by(|a, b| a.0 == b.0) {
        let numbers = namesakes.iter().map(|&(_, _, number)| number).collect();
        tables.customer_by_name.insert((district, namesakes[0].0), numbers);
    }
}

fn load_orders<F: Family>(tables: &mut Tables<F>, scale: Scale, district: Key, rng: &mut SmallRng) {
    let date = random::today();
    let mut customers: Vec<u16> = (1..=scale.customers()).collect();
    customers.shuffle(rng);
    for (number, customer) in (1..).zip(customers) {
        let (key, delivered) = (district.order(number), number <= scale.delivered());
        let carrier = NonZeroU8::new(rng.random_range(1..=10)).filter(|_| delivered);
        let line_count = rng.random_range(5..=15);
        tables.order.insert(key, Order { customer, entry_date: date, carrier, line_count, all_local: true });
        tables.order_by_customer.insert(district.customer(customer).order(number), ());
        if !delivered {
            tables.new_order.insert(key, ());
        }
        for line in 1..=line_count {
            let row = OrderLine {
                item: rng.random_range(1..=scale.items()),
                supplier: district.warehouse_number(),
                delivery_date: delivered.then_some(date),
                quantity: 5,
                amount: if delivered { 0 } else { rng.random_range(1..=999_999) },
                district_info: letters(rng, 24),
            };
            tables.order_line.insert(key.line(line), row);
        }
    }
}
