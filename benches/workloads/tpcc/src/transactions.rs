//! The five transactions (clauses 2.4 to 2.8).
//!
//! Each returns what its terminal would show. A missing row panics: no committed state lacks one, so it
//! would mean that a closure saw a state that never existed.

use std::fmt::Write;
use std::hint::black_box;
use std::num::NonZeroU8;
use std::sync::Arc;

use arrayvec::{ArrayString as Text, ArrayVec};

use crate::random::ORIGINAL;
use crate::schema::*;
use crate::tables::{Family, Sequence, Sum, Table, Tables, UnknownItem};

pub const MAX_LINES: usize = 15;
/// Orders that stock-level examines.
const RECENT_ORDERS: u32 = 20;
/// 100%, in the unit of taxes and discounts.
const WHOLE: Cents = 10_000;

pub struct NewOrder {
    pub customer: Key,
    pub lines: ArrayVec<Line, MAX_LINES>,
    pub date: Date,
}

#[derive(Clone, Copy)]
pub struct Line {
    pub item: u32,
    pub supplier: u16,
    pub quantity: u8,
}

#[derive(Clone, Copy)]
pub enum Who {
    Number(Key),
    /// A district, and a last name in it.
    Name(Key, LastName),
}

pub struct Payment {
    pub district: Key,
    pub customer: Who,
    pub amount: Cents,
    pub date: Date,
}

pub struct Delivery {
    pub warehouse: Key,
    pub carrier: Option<NonZeroU8>,
    pub date: Date,
}

/// Returns the order's total.
pub fn new_order<F: Family>(tables: &mut Tables<F>, input: &NewOrder) -> Result<Cents, UnknownItem> {
    let read_item = |line: &Line| {
        tables.item.read(&Key::item(line.item), |item| {
            black_box(item.name);
            (item.price, item.data.contains(ORIGINAL))
        })
    };
    let items: ArrayVec<_, MAX_LINES> = input.lines.iter().map(read_item).collect();
    if !F::ROLLS_BACK && items.contains(&None) {
        return Err(UnknownItem);
    }

    let (district, home) = (input.customer.its_district(), input.customer.warehouse_number());
    let warehouse_tax =
        tables.warehouse.read(&district.its_warehouse(), |row| row.tax).expect("no warehouse");
    let (first, district_tax) =
        tables.district.read(&district, |row| (row.next_order, row.tax)).expect("no district");
    let number = first + tables.district_orders[district.district_index()].take();
    assert!(number < Key::LAST_ORDER, "{district:?} has used all its order numbers");
    let read_customer = |row: &Customer| black_box((row.discount, row.person.last, row.bad_credit)).0;
    let discount = tables.customer.read(&input.customer, read_customer).expect("no customer");

    let order = district.order(number);
    let row = Order {
        customer: input.customer.customer_number(),
        entry_date: input.date,
        carrier: None,
        line_count: input.lines.len() as u8,
        all_local: input.lines.iter().all(|line| line.supplier == home),
    };
    tables.order.insert(order, row);
    tables.new_order.insert(order, ());
    tables.order_by_customer.insert(input.customer.order(number), ());

    let mut total = 0;
    for ((line_number, &Line { item, supplier, quantity }), found) in (1..).zip(&input.lines).zip(items) {
        let (price, original) = found.ok_or(UnknownItem)?;
        let take_stock = |stock: &mut Stock| {
            let wanted = u16::from(quantity);
            stock.quantity = stock.quantity + if stock.quantity < wanted + 10 { 91 } else { 0 } - wanted;
            stock.ytd += u64::from(quantity);
            stock.order_count += 1;
            stock.remote_count += u32::from(supplier != home);
            black_box(original && stock.text.data.contains(ORIGINAL));
            stock.text.district_info[usize::from(district.district_number()) - 1]
        };
        let district_info =
            tables.stock.update(&Key::warehouse(supplier).stock(item), take_stock).expect("no stock");
        let amount = price * Cents::from(quantity);
        total += amount;
        let row = OrderLine { item, supplier, delivery_date: None, quantity, amount, district_info };
        tables.order_line.insert(order.line(line_number), row);
    }
    let taxed = WHOLE + Cents::from(warehouse_tax + district_tax);
    Ok(total * (WHOLE - Cents::from(discount)) * taxed / (WHOLE * WHOLE))
}

/// Of several with the name, it takes the middle one in order of first name.
fn find_customer<F: Family>(tables: &Tables<F>, who: Who) -> Key {
    match who {
        Who::Number(customer) => customer,
        Who::Name(district, name) => {
            let middle = tables.customer_by_name.read(&(district, name), |all| all[(all.len() - 1) / 2]);
            district.customer(middle.expect("no customer has the name"))
        }
    }
}

/// Returns the customer's new balance.
pub fn payment<F: Family>(tables: &mut Tables<F>, input: &Payment) -> Cents {
    let &Payment { district, amount, date, .. } = input;
    let warehouse_name =
        tables.warehouse.read(&district.its_warehouse(), |row| black_box((row.name, row.address.clone())).0);
    let district_name = tables.district.read(&district, |row| black_box((row.name, row.address.clone())).0);
    tables.warehouse_paid[district.warehouse_index()].add(amount);
    tables.district_paid[district.district_index()].add(amount);

    let customer = find_customer(tables, input.customer);
    let pay = |row: &mut Customer| {
        row.balance -= amount;
        row.ytd_payment += amount;
        row.payment_count += 1;
        black_box(Person::clone(&row.person));
        if row.bad_credit {
            note_payment(Arc::make_mut(&mut row.data), customer, input);
        }
        (row.balance, row.payment_count)
    };
    let (balance, count) = tables.customer.update(&customer, pay).expect("no customer");

    let mut data = Text::new();
    data.push_str(&warehouse_name.expect("no warehouse"));
    data.push_str("    ");
    data.push_str(&district_name.expect("no district"));
    tables.history.insert(customer.payment(count), History { district, date, amount, data });
    balance
}

/// Puts the payment at the front of C_DATA, and drops what no longer fits.
fn note_payment(data: &mut Text<500>, customer: Key, &Payment { district, amount, .. }: &Payment) {
    let old = std::mem::take(data);
    write!(
        data,
        "{} {} {} {} {} {}.{:02}|",
        customer.customer_number(),
        customer.district_number(),
        customer.warehouse_number(),
        district.district_number(),
        district.warehouse_number(),
        amount / 100,
        amount % 100
    )
    .expect("a few numbers fit");
    data.push_str(&old[..old.len().min(data.remaining_capacity())]);
}

/// Returns the customer's latest order, and the sum of its lines.
pub fn order_status<F: Family>(tables: &Tables<F>, who: Who) -> (Key, Cents) {
    let customer = find_customer(tables, who);
    let names = |row: &Customer| (row.balance, row.person.first, row.person.middle, row.person.last);
    black_box(tables.customer.read(&customer, names).expect("no customer"));
    let latest = tables.order_by_customer.last_in(customer..=customer.order(Key::LAST_ORDER));
    let order = latest.expect("the customer has no order").its_order();
    let row = tables.order.read(&order, Order::clone).expect("no order");
    let (mut lines, mut total) = (0, 0);
    tables.order_line.scan(order..=order.line(MAX_LINES as u8), &mut |_, line| {
        lines += 1;
        total += black_box((line.amount, line.item, line.supplier, line.quantity, line.delivery_date)).0;
    });
    assert_eq!(lines, black_box(row).line_count, "the lines of {order:?}");
    (order, total)
}

/// Delivers the oldest new order of each district that has one, and returns how many did.
pub fn delivery<F: Family>(tables: &mut Tables<F>, &Delivery { warehouse, carrier, date }: &Delivery) -> u64 {
    let mut delivered = 0;
    for district in (1..=DISTRICTS).map(|number| warehouse.district(number)) {
        let Some(order) = tables.new_order.first_in(district..=district.order(Key::LAST_ORDER)) else {
            continue;
        };
        tables.new_order.remove(&order);
        let dispatch = |row: &mut Order| {
            row.carrier = carrier;
            (row.customer, row.line_count)
        };
        let (customer, line_count) = tables.order.update(&order, dispatch).expect("no order");
        let mut total = 0;
        for number in 1..=line_count {
            // A table may call `deliver` more than once, and the last call counts.
            let mut amount = 0;
            let mut deliver = |line: &mut OrderLine| (line.delivery_date, amount) = (Some(date), line.amount);
            tables.order_line.update(&order.line(number), &mut deliver).expect("no order line");
            total += amount;
        }
        let charge = |row: &mut Customer| {
            row.balance += total;
            row.delivery_count += 1;
        };
        tables.customer.update(&district.customer(customer), charge).expect("no customer");
        delivered += 1;
    }
    delivered
}

/// Counts the distinct items of a district's latest orders whose stock is below `threshold`.
pub fn stock_level<F: Family>(tables: &Tables<F>, district: Key, threshold: u16) -> usize {
    let first = tables.district.read(&district, |row| row.next_order).expect("no district");
    let next = first + tables.district_orders[district.district_index()].taken();
    let mut items = ArrayVec::<u32, { RECENT_ORDERS as usize * MAX_LINES }>::new();
    let recent =
        district.order(next.saturating_sub(RECENT_ORDERS))..=district.order(next - 1).line(MAX_LINES as u8);
    tables.order_line.scan(recent, &mut |_, line| items.push(line.item));
    items.sort_unstable();
    let warehouse = district.its_warehouse();
    let quantity =
        |item| tables.stock.read(&warehouse.stock(item), |stock| stock.quantity).expect("no stock");
    items.chunk_by(u32::eq).filter(|same| quantity(same[0]) < threshold).count()
}
