//! One pass over each table, which gathers the sums that the checks compare.

use foldhash::HashMap;

use crate::schema::*;
use crate::tables::{Family, Sequence, Sum, Table, Tables};

#[derive(Default)]
pub struct Survey {
    pub rows: Rows,
    pub warehouses: HashMap<Key, WarehouseSums>,
    pub districts: HashMap<Key, DistrictSums>,
    pub customers: HashMap<Key, CustomerSums>,
    pub orders: HashMap<Key, OrderSums>,
    /// What the stock rows say has been ordered.
    pub taken: Ordered,
    /// The same from the order lines, leaving out those that were loaded.
    pub ordered: Ordered,
}

/// The size of each table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rows {
    pub warehouse: u64,
    pub district: u64,
    pub customer: u64,
    pub item: u64,
    pub stock: u64,
    pub history: u64,
    pub order: u64,
    pub new_order: u64,
    pub order_line: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ordered {
    pub quantity: u64,
    pub lines: u64,
    pub remote_lines: u64,
}

#[derive(Debug, Default)]
pub struct WarehouseSums {
    pub ytd: Cents,
    pub district_ytd: Cents,
    pub history: Cents,
}

#[derive(Debug, Default)]
pub struct DistrictSums {
    pub ytd: Cents,
    pub history: Cents,
    pub next_order: u32,
    pub last_order: u32,
    pub orders: u64,
    pub new_orders: u64,
    /// The least and greatest numbers of the new orders.
    pub new_order_span: Option<(u32, u32)>,
    pub declared_lines: u64,
    pub lines: u64,
    pub deliveries: u64,
}

#[derive(Debug, Default)]
pub struct CustomerSums {
    pub balance: Cents,
    pub ytd_payment: Cents,
    pub history: Cents,
    pub delivered_amount: Cents,
}

#[derive(Debug, Default)]
pub struct OrderSums {
    /// Zero if the order's own row is missing.
    pub customer: u16,
    pub declared_lines: u8,
    pub has_carrier: bool,
    pub is_new: bool,
    pub lines: u8,
    pub delivered_lines: u8,
    /// The order's entries in the index, under its own customer and under others.
    pub indexed: (u8, u8),
}

impl Survey {
    pub fn of<F: Family>(tables: &Tables<F>, scale: Scale) -> Self {
        let mut survey = Self::default();
        tables.warehouse.for_each(&mut |&key, row| {
            survey.warehouse(key, row.ytd + tables.warehouse_paid[key.warehouse_index()].get())
        });
        tables.district.for_each(&mut |&key, row| {
            let (paid, orders) =
                (&tables.district_paid[key.district_index()], &tables.district_orders[key.district_index()]);
            survey.district(key, row.ytd + paid.get(), row.next_order + orders.taken());
        });
        tables.customer.for_each(&mut |&key, row| survey.customer(key, row));
        tables.history.for_each(&mut |&key, row| survey.history(key, row));
        tables.item.for_each(&mut |_, _| survey.rows.item += 1);
        tables.stock.for_each(&mut |_, row| survey.stock(row));
        // Orders come before the tables that refer to them.
        tables.order.for_each(&mut |&key, row| survey.order(key, row));
        tables.new_order.scan(Key::ALL, &mut |key, ()| survey.new_order(key));
        tables.order_line.scan(Key::ALL, &mut |key, row| survey.order_line(key, row, scale));
        tables.order_by_customer.scan(Key::ALL, &mut |key, ()| survey.index_entry(key));
        survey
    }
}

/// None of these is inlined, so that every family of tables shares one copy.
impl Survey {
    #[inline(never)]
    fn district_of(&mut self, key: Key) -> &mut DistrictSums {
        self.districts.entry(key.its_district()).or_default()
    }

    #[inline(never)]
    fn warehouse(&mut self, key: Key, ytd: Cents) {
        self.rows.warehouse += 1;
        self.warehouses.entry(key).or_default().ytd = ytd;
    }

    #[inline(never)]
    fn district(&mut self, key: Key, ytd: Cents, next_order: u32) {
        self.rows.district += 1;
        self.warehouses.entry(key.its_warehouse()).or_default().district_ytd += ytd;
        let sums = self.district_of(key);
        (sums.ytd, sums.next_order) = (ytd, next_order);
    }

    #[inline(never)]
    fn customer(&mut self, key: Key, row: &Customer) {
        self.rows.customer += 1;
        self.district_of(key).deliveries += u64::from(row.delivery_count);
        let sums = self.customers.entry(key).or_default();
        (sums.balance, sums.ytd_payment) = (row.balance, row.ytd_payment);
    }

    #[inline(never)]
    fn history(&mut self, key: Key, row: &History) {
        self.rows.history += 1;
        self.warehouses.entry(row.district.its_warehouse()).or_default().history += row.amount;
        self.district_of(row.district).history += row.amount;
        self.customers.entry(key.its_customer()).or_default().history += row.amount;
    }

    #[inline(never)]
    fn stock(&mut self, row: &Stock) {
        self.rows.stock += 1;
        self.taken.quantity += row.ytd;
        self.taken.lines += u64::from(row.order_count);
        self.taken.remote_lines += u64::from(row.remote_count);
    }

    #[inline(never)]
    fn order(&mut self, key: Key, row: &Order) {
        self.rows.order += 1;
        let district = self.district_of(key);
        district.orders += 1;
        district.last_order = district.last_order.max(key.order_number());
        district.declared_lines += u64::from(row.line_count);
        let sums = self.orders.entry(key).or_default();
        (sums.customer, sums.declared_lines) = (row.customer, row.line_count);
        sums.has_carrier = row.carrier.is_some();
    }

    #[inline(never)]
    fn new_order(&mut self, key: Key) {
        self.rows.new_order += 1;
        let (district, number) = (self.district_of(key), key.order_number());
        district.new_orders += 1;
        let (least, most) = district.new_order_span.unwrap_or((number, number));
        district.new_order_span = Some((least.min(number), most.max(number)));
        self.orders.entry(key).or_default().is_new = true;
    }

    #[inline(never)]
    fn order_line(&mut self, key: Key, row: &OrderLine, scale: Scale) {
        self.rows.order_line += 1;
        self.district_of(key).lines += 1;
        let order = self.orders.entry(key.its_order()).or_default();
        order.lines += 1;
        if row.delivery_date.is_some() {
            order.delivered_lines += 1;
            let customer = key.its_district().customer(order.customer);
            self.customers.entry(customer).or_default().delivered_amount += row.amount;
        }
        if key.order_number() > scale.customers().into() {
            self.ordered.quantity += u64::from(row.quantity);
            self.ordered.lines += 1;
            self.ordered.remote_lines += u64::from(row.supplier != key.warehouse_number());
        }
    }

    #[inline(never)]
    fn index_entry(&mut self, key: Key) {
        let OrderSums { customer, indexed: (own, others), .. } =
            self.orders.entry(key.its_order()).or_default();
        let entries = if *customer == key.customer_number() { own } else { others };
        *entries = entries.saturating_add(1);
    }
}
