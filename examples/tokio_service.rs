//! A booking service on tokio that answers a request only once it is durable.
//!
//! A transaction is short and never waits for a flush, so a task runs it directly. Then the task awaits
//! `sync_async`, which blocks no thread, and all the requests that are waiting share one flush.
//!
//!     cargo run --release --example tokio_service

use std::error::Error;

use tokio::task::JoinSet;
use txmedley::{SkipMap, Store, TxCell, store};

const SEATS: u32 = 600;
const CUSTOMERS: u32 = 1_000;

#[derive(Clone)]
struct Service {
    store: Store,
    seats_left: TxCell<u32>,
    bookings: SkipMap<u32, String>,
}

impl Service {
    /// The customer's seat, or `None` if they are sold out.
    async fn book(&self, customer: String) -> Result<Option<u32>, store::Error> {
        let seat = self.store.run(|| {
            let seat = self.seats_left.get().checked_sub(1)?;
            self.seats_left.set(seat);
            self.bookings.insert(seat, customer.clone());
            Some(seat)
        })?;
        // "Sold out" rests on other customers' commits, so it waits for those too.
        self.store.sync_async().await?;
        Ok(seat)
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let dir = tempfile::tempdir()?;
    let store = Store::open(dir.path())?;
    let service = Service {
        seats_left: TxCell::open(&store, "seats left", SEATS)?,
        bookings: SkipMap::open(&store, "bookings")?,
        store: store.clone(),
    };

    let mut requests = JoinSet::new();
    for customer in 0..CUSTOMERS {
        let service = service.clone();
        requests.spawn(async move { service.book(format!("customer {customer}")).await });
    }
    let answers = requests.join_all().await.into_iter().collect::<Result<Vec<_>, _>>()?;
    let booked = answers.iter().flatten().count();
    assert_eq!([booked, service.bookings.len()], [SEATS as usize; 2]);
    println!("{booked} of {CUSTOMERS} customers have a seat; that took {} flushes", store.stats().flushes);

    // Closing waits for the disk, so it belongs off the executor's threads.
    Ok(tokio::task::spawn_blocking(move || store.close()).await??)
}
