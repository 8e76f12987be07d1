//! The rows of the nine tables (clause 1.3), and their keys.
//!
//! Money is in cents, and rates in hundredths of a percent. Columns that make up a row's key are not
//! repeated in the row. Wide columns that seldom change are shared, so that a new version of a row does not
//! copy them.

use std::fmt;
use std::num::{NonZeroU8, NonZeroU32};
use std::ops::RangeInclusive;
use std::sync::Arc;

use arrayvec::ArrayString as Text;
use serde::{Deserialize, Serialize};

pub const DISTRICTS: u8 = 10;

pub type Cents = i64;
/// Seconds since 1970.
pub type Date = NonZeroU32;

/// The cardinalities of a database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub struct Scale {
    pub warehouses: u16,
    /// Divides the items, customers and first orders. At 1 they are the specification's.
    pub shrink: u16,
}

impl Scale {
    pub fn items(self) -> u32 {
        100_000 / u32::from(self.shrink)
    }

    /// Customers in a district, each with one order at the start.
    pub fn customers(self) -> u16 {
        3000 / self.shrink
    }

    /// Orders in a district that are delivered at the start.
    pub fn delivered(self) -> u32 {
        2100 / u32::from(self.shrink)
    }

    /// Last names in a district.
    pub fn names(self) -> u32 {
        1000 / u32::from(self.shrink)
    }
}

/// Any table's key, packed so that it sorts by warehouse (16 bits), district (4), customer (12) and a
/// number (32). A part that a table does not have is zero.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize)]
pub struct Key(u64);

impl Key {
    pub const ALL: RangeInclusive<Self> = Self(0)..=Self(u64::MAX);

    /// The largest order number, which leaves four bits for the line.
    pub const LAST_ORDER: u32 = u32::MAX >> 4;

    pub fn warehouse(warehouse: u16) -> Self {
        Self(u64::from(warehouse) << 48)
    }

    pub fn item(item: u32) -> Self {
        Self(item.into())
    }

    /// Of a warehouse's key.
    pub fn stock(self, item: u32) -> Self {
        Self(self.0 | u64::from(item))
    }

    /// Of a warehouse's key.
    pub fn district(self, district: u8) -> Self {
        Self(self.0 | u64::from(district) << 44)
    }

    /// Of a district's key.
    pub fn customer(self, customer: u16) -> Self {
        Self(self.0 | u64::from(customer) << 32)
    }

    /// Of a customer's key: the history row of that customer's payment number `count`.
    pub fn payment(self, count: u32) -> Self {
        Self(self.0 | u64::from(count))
    }

    /// Of a district's key, or of a customer's in the index of orders.
    pub fn order(self, order: u32) -> Self {
        Self(self.0 | u64::from(order) << 4)
    }

    /// Of an order's key.
    pub fn line(self, line: u8) -> Self {
        Self(self.0 | u64::from(line))
    }

    pub fn its_warehouse(self) -> Self {
        Self(self.0 >> 48 << 48)
    }

    pub fn its_district(self) -> Self {
        Self(self.0 >> 44 << 44)
    }

    pub fn its_customer(self) -> Self {
        Self(self.0 >> 32 << 32)
    }

    pub fn its_order(self) -> Self {
        self.its_district().order(self.order_number())
    }

    pub fn order_number(self) -> u32 {
        self.0 as u32 >> 4
    }

    pub fn warehouse_number(self) -> u16 {
        (self.0 >> 48) as u16
    }

    pub fn district_number(self) -> u8 {
        (self.0 >> 44) as u8 & 15
    }

    pub fn customer_number(self) -> u16 {
        (self.0 >> 32) as u16 & 0xfff
    }

    /// Its warehouse's place among all warehouses, from 0.
    pub fn warehouse_index(self) -> usize {
        usize::from(self.warehouse_number()) - 1
    }

    /// Its district's place among those of all warehouses, from 0.
    pub fn district_index(self) -> usize {
        self.warehouse_index() * usize::from(DISTRICTS) + usize::from(self.district_number()) - 1
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "warehouse {}", self.warehouse_number())?;
        let parts = [
            ("district", self.district_number().into()),
            ("customer", self.customer_number().into()),
            ("order", self.order_number()),
        ];
        parts.iter().filter(|(_, n)| *n != 0).try_for_each(|(name, n)| write!(f, ", {name} {n}"))
    }
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Address {
    pub street_1: Text<20>,
    pub street_2: Text<20>,
    pub city: Text<20>,
    pub state: Text<2>,
    pub zip: Text<9>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Warehouse {
    pub name: Text<10>,
    pub address: Address,
    pub tax: u16,
    /// W_YTD is this plus the warehouse's entry in `Tables::warehouse_paid`.
    pub ytd: Cents,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct District {
    pub name: Text<10>,
    pub address: Address,
    pub tax: u16,
    /// D_YTD is this plus the district's entry in `Tables::district_paid`.
    pub ytd: Cents,
    /// D_NEXT_O_ID is this plus the district's entry in `Tables::district_orders`.
    pub next_order: u32,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Customer {
    pub person: Arc<Person>,
    pub data: Arc<Text<500>>,
    pub bad_credit: bool,
    pub discount: u16,
    pub balance: Cents,
    pub ytd_payment: Cents,
    pub payment_count: u32,
    pub delivery_count: u32,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Person {
    pub first: Text<16>,
    pub middle: Text<2>,
    pub last: LastName,
    pub address: Address,
    pub phone: Text<16>,
    pub since: Date,
    pub credit_limit: Cents,
}

pub type LastName = Text<16>;

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct History {
    /// Where the payment was made, which need not be the customer's district.
    pub district: Key,
    pub date: Date,
    pub amount: Cents,
    pub data: Text<24>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Order {
    pub customer: u16,
    pub entry_date: Date,
    pub carrier: Option<NonZeroU8>,
    pub line_count: u8,
    pub all_local: bool,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct OrderLine {
    pub item: u32,
    pub supplier: u16,
    pub delivery_date: Option<Date>,
    pub quantity: u8,
    pub amount: Cents,
    pub district_info: Text<24>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Item {
    pub image: u32,
    pub name: Text<24>,
    pub price: Cents,
    pub data: Text<50>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Stock {
    pub text: Arc<StockText>,
    pub quantity: u16,
    pub ytd: u64,
    pub order_count: u32,
    pub remote_count: u32,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct StockText {
    pub district_info: [Text<24>; DISTRICTS as usize],
    pub data: Text<50>,
}
