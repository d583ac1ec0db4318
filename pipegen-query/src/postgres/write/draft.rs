//! A large new table, which several connections fill under another name. Its rename makes it appear whole.
//!
//! One connection keeps only one of the server's cores busy. A draft has a number in its name, and its load holds an advisory
//! lock of that number. So a later load can tell what a killed one has left.

use crate::postgres::connect::{Connection, Error};
use crate::postgres::sql::{literal, quoted};
use crate::postgres::wait;
use std::hash::{BuildHasher, RandomState};

const LEFTOVERS: &str = "SELECT c.oid::regclass FROM pg_class c, regexp_match(c.relname, '^pipegen_draft_(\\d{1,18})$') AS name \
    WHERE c.relkind = 'r' AND c.relname LIKE 'pipegen\\_draft\\_%' AND name IS NOT NULL AND pg_has_role(c.relowner, 'USAGE') \
    AND NOT EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND (classid::bigint << 32 | objid::bigint) = name[1]::bigint)";

/// Drops the drafts of loads that were killed. What goes wrong leaves them to a later load.
pub async fn sweep(connection: &Connection) {
    for row in connection.ask(LEFTOVERS).await.unwrap_or_default() {
        _ = connection.tell(format!("SET LOCAL lock_timeout = 200; DROP TABLE IF EXISTS {}", row[0])).await;
    }
}

pub struct Draft {
    /// With its schema, and quoted.
    pub name: String,
    /// Quoted, with no schema.
    final_name: String,
    /// It holds the lock.
    keeper: Connection,
    is_published: bool,
}

impl Draft {
    /// `maker` has made `table` in its open transaction, which is committed here. `keeper` stays idle until the end.
    pub async fn of(table: &str, maker: &Connection, keeper: Connection) -> Result<Self, Error> {
        let number = RandomState::new().hash_one(0) % 10u64.pow(18);
        let place = format!(
            "SELECT relnamespace::regnamespace, relname FROM pg_class WHERE oid = {}::regclass",
            literal(table)
        );
        let place = maker.ask(place).await?.remove(0);
        keeper.tell(format!("SELECT pg_advisory_lock({number})")).await?;
        maker.tell(format!("ALTER TABLE {table} RENAME TO pipegen_draft_{number}; COMMIT")).await?;
        let name = format!("{}.pipegen_draft_{number}", place[0]);
        Ok(Self { name, final_name: quoted(&place[1]), keeper, is_published: false })
    }

    /// `last` runs in the same transaction, once the table has its name.
    pub async fn publish(mut self, last: &str) -> Result<(), Error> {
        self.keeper.tell(format!("ALTER TABLE {} RENAME TO {}; {last}", self.name, self.final_name)).await?;
        self.is_published = true;
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.is_published {
            _ = wait(self.keeper.tell(format!("SET lock_timeout = 5000; DROP TABLE {}", self.name)));
        }
    }
}
