//! A booking service on tokio. A customer waits for a free seat, and is answered only once the booking is durable.
//!
//! A transaction is short and never waits for a flush, so a task runs it directly. `wait_async` and `sync_async` block
//! no thread, and all the requests that are waiting share one flush.
//!
//!     cargo run --release --example tokio_service

use std::error::Error;

use tokio::task::JoinSet;
use txmedley::{HashMap, Store, TreeSet, store};

const CUSTOMERS: u32 = 300;

#[derive(Clone)]
struct Service {
    store: Store,
    free_seats: TreeSet<u32>,
    bookings: HashMap<u32, u32>,
}

impl Service {
    async fn book(self, customer: u32) -> Result<(), store::Error> {
        let take_seat = || self.free_seats.pop_first().map(|seat| self.bookings.set(seat, customer));
        self.store.wait_async(take_seat).await?;
        self.store.sync_async().await
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let dir = tempfile::tempdir()?;
    let store = Store::open(dir.path())?;
    let (free_seats, bookings) = (TreeSet::open(&store, "free seats")?, HashMap::open(&store, "bookings")?);
    let service = Service { store: store.clone(), free_seats, bookings };

    // The customers come before the seats go on sale.
    let requests: JoinSet<_> = (0..CUSTOMERS).map(|customer| service.clone().book(customer)).collect();
    store.run(|| (0..CUSTOMERS).for_each(|seat| _ = service.free_seats.insert(seat)))?;
    requests.join_all().await.into_iter().collect::<Result<(), _>>()?;
    assert_eq!((service.bookings.len(), service.free_seats.len()), (CUSTOMERS as usize, 0));
    println!("{CUSTOMERS} customers have a seat; that took {} flushes", store.stats().flushes);

    // Closing waits for the disk, so it belongs off the executor's threads.
    Ok(tokio::task::spawn_blocking(move || store.close()).await??)
}
