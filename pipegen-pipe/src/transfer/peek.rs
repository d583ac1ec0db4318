//! Getting a copy of an export's first rows, which leaves all of them for its importers.

use super::inbox::{Arrived, Inbox};
use super::messages::lost;
use crate::chunk::Chunk;
use crate::directory::{Event, Progress, Role};
use crate::name::Name;
use crate::os;
use crate::told::Told;
use crate::wire::frame::Kind;
use crate::wire::Arrival;
use std::io;
use std::time::{Duration, Instant};

/// The last chunk may end anywhere. `goes_on` is asked now and then.
pub fn peek(name: Name, goes_on: &dyn Fn() -> bool) -> io::Result<(Told, Vec<Chunk>)> {
    let (inbox, member) = Inbox::open(Name { peeks: true, ..name.clone() }).map_err(|why| name.error(why))?;
    let _wait = super::waits::ImportWait::begin();
    let sample = await_exporter(&inbox, goes_on).and_then(read);
    member.leave(Event::Leave(Progress::default()));
    inbox.close();
    let told = inbox.state().told.take().unwrap_or_default();
    Ok((told, sample.map_err(|reason| name.failure(&reason, "No row was taken."))?))
}

fn await_exporter(inbox: &Inbox, goes_on: &dyn Fn() -> bool) -> Result<Arrived, String> {
    let since = Instant::now();
    while since.elapsed() < inbox.name.timeout && goes_on() {
        inbox.wakeup.reset();
        inbox.state().verdict.clone().transpose()?;
        if let Some(arrived) = inbox.state().arrivals.pop() {
            return Ok(arrived);
        }
        os::wait(&[inbox.wakeup.fd()], false, Duration::from_millis(50));
    }
    Err(format!(
        "no exporter showed its rows in {:.0} s. Start the export, or give a schema.",
        since.elapsed().as_secs_f64()
    ))
}

fn read(Arrived { mut channel, mut inbound, .. }: Arrived) -> Result<Vec<Chunk>, String> {
    let mut chunks = Vec::new();
    loop {
        match inbound.next(&mut channel).map_err(|error| lost(Role::Exporter, &error))? {
            Arrival::Data(chunk, _) => chunks.push(chunk),
            Arrival::Abort(reason) => return Err(reason),
            Arrival::End(_) => break,
            Arrival::Nothing | Arrival::Sync => {}
        }
    }
    let _ = channel.say(Kind::Ack, &[]);
    Ok(chunks)
}
