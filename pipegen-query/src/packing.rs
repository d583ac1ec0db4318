//! Compressing a result as it is written.

use flate2::write::GzEncoder;
use std::fs::File;
use std::io::{self, Write};
use std::sync::{Arc, Mutex};

#[derive(Clone, Copy)]
pub enum Codec {
    Gzip,
    Zstd,
}

enum Encoder {
    Gzip(GzEncoder<File>),
    Zstd(zstd::Encoder<'static, File>),
}

/// A format's writer owns one clone, and another ends the stream afterwards.
#[derive(Clone)]
pub struct Packed(Arc<Mutex<Encoder>>);

impl Packed {
    pub fn new(codec: Codec, file: File) -> io::Result<Self> {
        let encoder = match codec {
            Codec::Gzip => Encoder::Gzip(GzEncoder::new(file, flate2::Compression::default())),
            Codec::Zstd => Encoder::Zstd(zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL)?),
        };
        Ok(Self(Arc::new(encoder.into())))
    }

    pub fn finish(self) -> io::Result<()> {
        match &mut *self.0.lock().expect("no panic") {
            Encoder::Gzip(own) => own.try_finish(),
            Encoder::Zstd(own) => own.do_finish(),
        }
    }
}

impl Write for Packed {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut *self.0.lock().expect("no panic") {
            Encoder::Gzip(own) => own.write(bytes),
            Encoder::Zstd(own) => own.write(bytes),
        }
    }

    /// Nobody reads the file before [`finish`](Self::finish).
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
