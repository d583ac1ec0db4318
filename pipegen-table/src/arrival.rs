//! A pipe whose first deliveries have been taken, to see what it carries.

use crate::text::magic::{self, Magic};
use pipegen_pipe::chunk::Chunk;
use pipegen_pipe::{Delivery, Importer};
use std::collections::VecDeque;
use std::io::{self, Read};

pub struct Arrival {
    pub importer: Importer,
    first: VecDeque<Delivery>,
    /// Set if the pipe has the bytes of a file that is not plain text.
    pub magic: Option<Magic>,
}

impl Arrival {
    /// Waits for the first bytes, or for a table.
    pub fn of(mut importer: Importer) -> io::Result<Self> {
        let (mut first, mut start) = (VecDeque::new(), Vec::new());
        while start.len() < magic::LEN {
            let Some(delivery) = importer.next_delivery()? else { break };
            first.push_back(delivery);
            let Some(Delivery::Text(text)) = first.back() else { break };
            start.extend(text.bytes().iter().take(magic::LEN));
        }
        Ok(Self { importer, first, magic: Magic::of(&start) })
    }

    pub fn next_delivery(&mut self) -> io::Result<Option<Delivery>> {
        match self.first.pop_front() {
            Some(delivery) => Ok(Some(delivery)),
            None => self.importer.next_delivery(),
        }
    }

    /// All that the pipe carries, as the bytes of a file.
    pub fn bytes(&mut self) -> impl Read + '_ {
        let bytes_of = |delivery| match delivery {
            Delivery::Text(text) => Chunk::from(text).into_text(),
            Delivery::Table(part) => part.to_text(),
        };
        let start: Vec<u8> = self.first.drain(..).flat_map(bytes_of).collect();
        io::Cursor::new(start).chain(&mut self.importer)
    }
}
