//! A terminal with no keying or think time: it chooses inputs, runs them, and counts what commits.

use std::hint::black_box;
use std::num::NonZeroU8;
use std::ops::AddAssign;

use anyhow::Result;
use rand::Rng;
use rand::rngs::SmallRng;
use serde::{Deserialize, Serialize};

use crate::random::{self, percent};
use crate::schema::{DISTRICTS, Key, Scale};
use crate::tables::Database;
use crate::transactions::{self, Delivery, Line, NewOrder, Payment, Who};
use bench_harness::{Client, generator};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mix {
    /// newOrder and payment, 1:1, as in the Medley paper
    Paper,
    /// newOrder, payment, orderStatus, delivery and stockLevel, 45:43:4:4:4
    Full,
}

pub enum Input {
    NewOrder(NewOrder),
    Payment(Payment),
    OrderStatus(Who),
    Delivery(Delivery),
    StockLevel { district: Key, threshold: u16 },
}

/// What terminals saw commit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Commits {
    pub orders: u64,
    pub order_lines: u64,
    pub payments: u64,
    pub delivered: u64,
    pub rolled_back: u64,
}

impl AddAssign for Commits {
    fn add_assign(&mut self, other: Self) {
        self.orders += other.orders;
        self.order_lines += other.order_lines;
        self.payments += other.payments;
        self.delivered += other.delivered;
        self.rolled_back += other.rolled_back;
    }
}

/// Chooses the inputs of one thread.
pub struct Keyboard {
    rng: SmallRng,
    scale: Scale,
    mix: Mix,
    thread: usize,
    threads: usize,
}

impl Keyboard {
    pub fn new(scale: Scale, mix: Mix, seed: u64, thread: usize, threads: usize) -> Self {
        Self { rng: generator(seed, thread as u64), scale, mix, thread, threads }
    }

    pub fn input(&mut self) -> Input {
        let home = self.home();
        let district = self.district_of(home);
        let bounds = if self.mix == Mix::Full { [45, 88, 92, 96] } else { [50, 100, 100, 100] };
        let choice = self.rng.random_range(0..100);
        match bounds.partition_point(|&bound| bound <= choice) {
            0 => Input::NewOrder(self.new_order(district)),
            1 => Input::Payment(self.payment(district)),
            2 => Input::OrderStatus(self.customer_of(district)),
            3 => {
                let carrier = NonZeroU8::new(self.rng.random_range(1..=10));
                Input::Delivery(Delivery { warehouse: Key::warehouse(home), carrier, date: random::today() })
            }
            _ => Input::StockLevel { district, threshold: self.rng.random_range(10..=20) },
        }
    }

    /// Threads share warehouses if there are too few, and take several each if there are more.
    fn home(&mut self) -> u16 {
        let warehouses = usize::from(self.scale.warehouses);
        let first = self.thread % warehouses;
        let own = (warehouses - first).div_ceil(self.threads);
        (first + self.threads * self.rng.random_range(0..own)) as u16 + 1
    }

    /// `home`, or with a chance of so many percent another warehouse, if there is one.
    fn warehouse_near(&mut self, home: u16, remote_chance: u32) -> u16 {
        if self.scale.warehouses == 1 || !percent(&mut self.rng, remote_chance) {
            return home;
        }
        let other = self.rng.random_range(1..self.scale.warehouses);
        other + u16::from(other >= home)
    }

    fn district_of(&mut self, warehouse: u16) -> Key {
        Key::warehouse(warehouse).district(self.rng.random_range(1..=DISTRICTS))
    }

    fn customer_of(&mut self, district: Key) -> Who {
        if percent(&mut self.rng, 60) {
            Who::Name(district, random::name_to_find(&mut self.rng, self.scale))
        } else {
            Who::Number(district.customer(random::customer(&mut self.rng, self.scale)))
        }
    }

    fn new_order(&mut self, district: Key) -> NewOrder {
        let customer = district.customer(random::customer(&mut self.rng, self.scale));
        let (count, doomed) = (self.rng.random_range(5..=15), percent(&mut self.rng, 1));
        let line = |number| Line {
            item: match doomed && number == count {
                true => self.scale.items() + 1,
                false => random::item(&mut self.rng, self.scale),
            },
            supplier: self.warehouse_near(district.warehouse_number(), 1),
            quantity: self.rng.random_range(1..=10),
        };
        NewOrder { customer, lines: (1..=count).map(line).collect(), date: random::today() }
    }

    fn payment(&mut self, district: Key) -> Payment {
        let home = district.warehouse_number();
        let warehouse = self.warehouse_near(home, 15);
        let resident_of = if warehouse == home { district } else { self.district_of(warehouse) };
        let amount = self.rng.random_range(100..=500_000);
        Payment { district, customer: self.customer_of(resident_of), amount, date: random::today() }
    }
}

pub struct Terminal<D> {
    database: D,
    keyboard: Keyboard,
    input: Option<Input>,
    pub commits: Commits,
}

impl<D> Terminal<D> {
    pub fn new(database: D, keyboard: Keyboard) -> Self {
        Self { database, keyboard, input: None, commits: Commits::default() }
    }
}

impl<D: Database> Client for Terminal<D> {
    const KINDS: &'static [&'static str] = &["newOrder", "payment", "orderStatus", "delivery", "stockLevel"];

    fn prepare(&mut self) -> usize {
        match self.input.insert(self.keyboard.input()) {
            Input::NewOrder(_) => 0,
            Input::Payment(_) => 1,
            Input::OrderStatus(_) => 2,
            Input::Delivery(_) => 3,
            Input::StockLevel { .. } => 4,
        }
    }

    fn execute(&mut self) -> Result<()> {
        let Self { database, commits, .. } = self;
        match self.input.as_ref().expect("an input is prepared first") {
            Input::NewOrder(input) => {
                if black_box(database.write(|tables| transactions::new_order(tables, input))?).is_ok() {
                    commits.orders += 1;
                    commits.order_lines += input.lines.len() as u64;
                } else {
                    commits.rolled_back += 1;
                }
            }
            Input::Payment(input) => {
                let balance = database.write(|tables| Ok(transactions::payment(tables, input)))?;
                commits.payments += u64::from(black_box(balance).is_ok());
            }
            Input::Delivery(input) => {
                commits.delivered +=
                    database.write(|tables| Ok(transactions::delivery(tables, input)))?.unwrap_or(0);
            }
            &Input::OrderStatus(who) => {
                black_box(database.read(|tables| transactions::order_status(tables, who)));
            }
            &Input::StockLevel { district, threshold } => {
                black_box(database.read(|tables| transactions::stock_level(tables, district, threshold)));
            }
        }
        Ok(())
    }
}
