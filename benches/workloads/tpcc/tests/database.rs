//! The transactions and their checks, on small databases.

use std::collections::HashMap;
use std::num::NonZeroU8;

use anyhow::Result;
use bench_harness::Client;
use bench_harness::manager::{Data, KeyData, Manager};
use bench_tpcc::contenders::locked::{BTREES, Locked, Std};
use bench_tpcc::medley::{Handle, indexes};
use bench_tpcc::schema::*;
use bench_tpcc::survey::Survey;
use bench_tpcc::tables::{Database, Family, Table, Tables, UnknownItem};
use bench_tpcc::terminal::{Commits, Input, Keyboard, Mix, Terminal};
use bench_tpcc::transactions::{self, Line, NewOrder, Payment, Who};
use bench_tpcc::{check, load, random};
use txmedley::SkipMap;

const SMALL: Scale = Scale { warehouses: 2, shrink: 100 };

fn locked() -> Locked {
    let database = Locked::mutex(SMALL).unwrap();
    load::load(&database, SMALL, 1);
    database
}

fn work(database: &Locked, transactions: usize) -> Commits {
    let mut terminal = Terminal::new(database.clone(), Keyboard::new(SMALL, Mix::Full, 1, 0, 1));
    for _ in 0..transactions {
        terminal.prepare();
        terminal.execute().unwrap();
    }
    terminal.commits
}

/// The part before the colon, of the name of each check that fails.
fn failing<F: Family>(tables: &Tables<F>) -> Vec<String> {
    let checks = check::consistency(&Survey::of(tables, SMALL), SMALL).into_iter();
    checks
        .filter(|check| check.failure.is_some())
        .map(|check| check.name.split(':').take(1).collect())
        .collect()
}

fn district() -> Key {
    Key::warehouse(2).district(3)
}

fn oldest_new(tables: &Tables<Std>) -> Key {
    tables.new_order.first_in(district()..=district().order(Key::LAST_ORDER)).unwrap()
}

#[test]
fn each_check_catches_the_damage_planted_for_it_and_no_other_check_objects() {
    type Damage = fn(&mut Tables<Std>) -> Option<()>;
    let planted: [(&[&str], Damage); 18] = [
        (&[], |_| Some(())),
        (&["1", "8"], |t| t.warehouse.update(&Key::warehouse(1), |row| row.ytd += 1)),
        (&["1", "9"], |t| t.district.update(&district(), |row| row.ytd += 1)),
        (&["2"], |t| t.district.update(&district(), |row| row.next_order += 1)),
        (&["1", "8"], |t| t.warehouse_paid.last_mut().map(|paid| *paid += 1)),
        (&["1", "9"], |t| t.district_paid.last_mut().map(|paid| *paid += 1)),
        (&["2"], |t| t.district_orders.last_mut().map(|taken| *taken += 1)),
        (&["2", "5", "11"], |t| {
            let newest = t.new_order.last_in(district()..=district().order(Key::LAST_ORDER))?;
            t.new_order.remove(&newest)
        }),
        (&["3", "5", "11"], |t| t.new_order.remove(&district().order(oldest_new(t).order_number() + 1))),
        (&["4", "6"], |t| t.order_line.remove(&district().order(1).line(2))),
        (&["5", "7"], |t| t.order.update(&oldest_new(t), |row| row.carrier = NonZeroU8::new(1))),
        (&["7"], |t| t.order_line.update(&district().order(1).line(1), &mut |row| row.delivery_date = None)),
        (&["8", "9", "10"], |t| t.history.remove(&district().customer(1).payment(1)).map(drop)),
        (&["10", "12"], |t| t.customer.update(&district().customer(1), |row| row.balance += 1)),
        (&["11"], |t| t.customer.update(&district().customer(1), |row| row.delivery_count += 1)),
        (&["12"], |t| t.customer.update(&district().customer(1), |row| row.ytd_payment += 1)),
        (&["stock"], |t| t.stock.update(&Key::warehouse(1).stock(1), |row| row.remote_count += 1)),
        (&["index", "sizes"], |t| {
            let last = t.order_by_customer.last_in(Key::ALL)?;
            t.order_by_customer.remove(&last).and(t.item.remove(&Key::item(1))).map(drop)
        }),
    ];
    for (expected, damage) in planted {
        let mut database = locked();
        work(&database, 200);
        database.alone(|tables| {
            damage(tables).unwrap();
            assert_eq!(failing(tables), expected);
        });
    }
}

#[test]
fn a_whole_commit_that_goes_missing_is_caught_by_the_row_counts() {
    let mut database = locked();
    let before = database.alone(|tables| Survey::of(tables, SMALL).rows);
    let commits = work(&database, 500);
    let after = database.alone(|tables| Survey::of(tables, SMALL).rows);
    assert_eq!(check::growth(before, after, commits).failure, None);
    let one_more = Commits { payments: commits.payments + 1, ..commits };
    assert!(check::growth(before, after, one_more).failure.is_some());
}

#[test]
fn a_rollback_that_undoes_nothing_is_caught() {
    struct Forgetful;
    impl Family for Forgetful {
        const ROLLS_BACK: bool = true;
        type Home = ();
        type Hashed<K: KeyData, V: Data> = <Std as Family>::Hashed<K, V>;
        type Sum = Cents;
        type Sequence = u32;

        fn hashed<K: KeyData, V: Data>(home: &(), name: &str) -> Result<Self::Hashed<K, V>> {
            Std::hashed(home, name)
        }

        fn sum(home: &(), name: &str) -> Result<Cents> {
            Std::sum(home, name)
        }

        fn sequence(home: &(), name: &str) -> Result<u32> {
            Std::sequence(home, name)
        }
    }
    let mut tables = Tables::<Forgetful>::open(&(), BTREES, SMALL).unwrap();
    locked().alone(|loaded| {
        macro_rules! take {
            ($($table:ident)*) => { $(std::mem::swap(&mut tables.$table, &mut loaded.$table);)* };
        }
        take!(warehouse district customer history order item stock new_order order_line order_by_customer);
    });
    assert_eq!(transactions::new_order(&mut tables, &order_of(&[1, SMALL.items() + 1])), Err(UnknownItem));
    assert_eq!(failing(&tables), ["4", "6"]);
}

fn order_of(items: &[u32]) -> NewOrder {
    let lines = items.iter().map(|&item| Line { item, supplier: 2, quantity: 7 }).collect();
    NewOrder { customer: district().customer(4), lines, date: Date::MIN }
}

#[test]
fn a_new_order_restocks_below_ten_and_is_what_order_status_and_stock_level_then_see() {
    locked().alone(|tables| {
        tables.stock.values_mut().for_each(|row| row.quantity = 50);
        let stock = |item| Key::warehouse(2).stock(item);
        for (item, quantity) in [(1, 17), (2, 16), (3, 24)] {
            tables.stock.update(&stock(item), |row| row.quantity = quantity);
            tables.item.update(&Key::item(item), |row| row.price = 100);
        }
        transactions::new_order(tables, &order_of(&[1, 2, 3, 3])).unwrap();
        assert_eq!([1, 2, 3].map(|item| tables.stock[&stock(item)].quantity), [10, 100, 10]);
        let status = transactions::order_status(tables, Who::Number(district().customer(4)));
        assert_eq!(status, (district().order(31), 2800));
        assert_eq!(
            [10, 11].map(|threshold| transactions::stock_level(tables, district(), threshold)),
            [0, 2]
        );
    });
}

#[test]
fn a_payment_by_name_goes_to_the_middle_namesake_and_is_noted_if_credit_is_bad() {
    locked().alone(|tables| {
        tables.customer.values_mut().for_each(|row| row.bad_credit = true);
        for name in (0..SMALL.names()).map(random::last_name) {
            let named =
                |(key, row): &(&Key, &Customer)| key.its_district() == district() && row.person.last == name;
            let mut namesakes: Vec<_> =
                tables.customer.iter().filter(named).map(|(k, c)| (c.person.first, *k)).collect();
            namesakes.sort();
            let (_, middle) = namesakes[namesakes.len().div_ceil(2) - 1];
            let (customer, at) = (Who::Name(district(), name), Key::warehouse(1).district(9));
            transactions::payment(tables, &Payment { district: at, customer, amount: 1205, date: Date::MIN });
            let row = &tables.customer[&middle];
            assert_eq!(row.balance, -2205);
            assert!(row.data.starts_with(&format!("{} 3 2 9 1 12.05|", middle.customer_number())));
        }
    });
}

#[test]
fn a_payment_does_not_conflict_with_a_payment_and_a_new_order_in_its_district() {
    let directory = tempfile::tempdir().unwrap();
    for directory in [None, Some(directory.path())] {
        let skip = indexes::<SkipMap<_, _>, SkipMap<_, _>>();
        let mut database = Handle::open(Manager::open(directory).unwrap(), skip, SMALL).unwrap();
        load::load(&database, SMALL, 1);
        let payment = |customer| {
            let customer = Who::Number(district().customer(customer));
            Payment { district: district(), customer, amount: 5, date: Date::MIN }
        };
        // Two customers, or their history rows, may share a hash bucket. Not all of these pairs do.
        let unhindered = (5..25).any(|customer| {
            let (mut rival, mut attempts) = (database.clone(), 0);
            let mut overtake = || {
                rival
                    .write(|tables| Ok(transactions::payment(tables, &payment(customer + 1))))
                    .unwrap()
                    .unwrap();
                rival.write(|tables| transactions::new_order(tables, &order_of(&[1]))).unwrap().unwrap();
            };
            let paid = database.write(|tables| {
                let balance = transactions::payment(tables, &payment(customer));
                attempts += 1;
                if attempts == 1 {
                    std::thread::scope(|scope| scope.spawn(&mut overtake).join().unwrap());
                }
                Ok(balance)
            });
            paid.unwrap().unwrap();
            attempts == 1
        });
        assert!(unhindered);
        assert_eq!(database.alone(|tables| failing(tables)), [""; 0]);
    }
}

#[test]
fn inputs_come_in_the_proportions_of_the_specification() {
    assert_eq!(&random::last_name(371), "PRICALLYOUGHT");
    let scale = Scale { warehouses: 3, shrink: 1 };
    let mut keyboard = Keyboard::new(scale, Mix::Full, 1, 1, 3);
    let mut seen = HashMap::<&str, f64>::new();
    let mut add = |what, n: usize| *seen.entry(what).or_default() += n as f64;
    for _ in 0..100_000 {
        add("all", 1);
        match keyboard.input() {
            Input::NewOrder(NewOrder { lines, .. }) => {
                add("orders", 1);
                add("lines", lines.len());
                add("remote lines", lines.iter().filter(|line| line.supplier != 2).count());
                add("doomed", lines.iter().filter(|line| line.item > scale.items()).count());
            }
            Input::Payment(Payment {
                customer: customer @ (Who::Name(home, _) | Who::Number(home)), ..
            }) => {
                add("payments", 1);
                add("by name", matches!(customer, Who::Name(..)).into());
                add("remote payments", (home.warehouse_number() != 2).into());
            }
            Input::OrderStatus(_) => add("statuses", 1),
            Input::Delivery(_) => add("deliveries", 1),
            Input::StockLevel { .. } => add("levels", 1),
        }
    }
    for (part, whole, expected, tolerance) in [
        ("orders", "all", 0.45, 0.01),
        ("payments", "all", 0.43, 0.01),
        ("statuses", "all", 0.04, 0.003),
        ("deliveries", "all", 0.04, 0.003),
        ("levels", "all", 0.04, 0.003),
        ("lines", "orders", 10.0, 0.1),
        ("doomed", "orders", 0.01, 0.002),
        ("remote lines", "lines", 0.01, 0.001),
        ("by name", "payments", 0.6, 0.01),
        ("remote payments", "payments", 0.15, 0.01),
    ] {
        let share = seen[part] / seen[whole];
        assert!((share - expected).abs() < tolerance, "{part} ÷ {whole} = {share}");
    }
}
