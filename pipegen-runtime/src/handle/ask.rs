//! Reading typed lines through any `impl BufRead`, `dyn Read` or `Box`, with no change of signature.
//!
//! The question is left in a thread-local, and an empty `read_exact` follows. Only references, boxes and our
//! `BufReader` pass that call on, so behind an adapter the question stays unanswered and the reader gives text.

use super::typed_file;
use crate::rows::Rows;
use crate::string::AString;
use std::cell::Cell;
use std::io::{self, BufRead, Read};
use std::ptr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

static IMPORTS: AtomicUsize = AtomicUsize::new(0);

/// Whether any import is open. While none is, rewritten code reads as it always did.
#[inline(always)]
pub fn importing() -> bool {
    IMPORTS.load(Relaxed) != 0
}

pub(super) struct Importing(());

impl Importing {
    pub fn start() -> Self {
        IMPORTS.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Importing {
    fn drop(&mut self) {
        IMPORTS.fetch_sub(1, Relaxed);
    }
}

struct Question {
    into: *mut AString,
    one_line: bool,
    answer: Option<io::Result<usize>>,
}

thread_local! {
    static QUESTION: Cell<*mut Question> = const { Cell::new(ptr::null_mut()) };
    static ONE_LINE: Cell<bool> = const { Cell::new(false) };
}

#[inline(always)]
pub(crate) fn ask<R: Read + ?Sized>(reader: &mut R, into: &mut AString, one_line: bool) -> Option<io::Result<usize>> {
    struct Withdraw;
    impl Drop for Withdraw {
        #[inline(always)]
        fn drop(&mut self) {
            QUESTION.set(ptr::null_mut());
        }
    }
    let mut question = Question { into, one_line, answer: None };
    QUESTION.set(&mut question);
    let withdraw = Withdraw;
    let _ = reader.read_exact(&mut []);
    drop(withdraw);
    question.answer
}

#[inline(always)]
pub(super) fn answer(rows: &mut Rows) {
    // SAFETY: a question that is not null, and its string, are lent by a call of `ask` further up this thread's stack.
    let Some(question) = (unsafe { QUESTION.replace(ptr::null_mut()).as_mut() }) else { return };
    // SAFETY: as above.
    let into = unsafe { &mut *question.into };
    question.answer = Some(if question.one_line { rows.read_line(into) } else { rows.read_to_end(into) });
}

/// Runs a read of text that should stop at the end of the line, so that the next line can be read typed.
pub(super) fn line_by_line<R>(read: impl FnOnce() -> R) -> R {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            ONE_LINE.set(self.0);
        }
    }
    let _outer = Restore(ONE_LINE.replace(true));
    read()
}

pub(super) fn wants_one_line() -> bool {
    ONE_LINE.get()
}

pub trait LineSource: BufRead {
    #[inline]
    fn pipegen_read_line(&mut self, line: &mut AString) -> io::Result<usize> {
        if let Some(answer) = typed_file::read_line(self, line).or_else(|| ask(self, line, true)) {
            return answer;
        }
        self.read_line(line.text_mut())
    }

    #[inline]
    fn pipegen_lines(self) -> Lines<Self>
    where
        Self: Sized,
    {
        Lines(self)
    }
}

impl<R: BufRead + ?Sized> LineSource for R {}

pub trait TextSource: Read {
    fn pipegen_read_to_string(&mut self, text: &mut AString) -> io::Result<usize> {
        ask(self, text, false).unwrap_or_else(|| self.read_to_string(text.text_mut()))
    }
}

impl<R: Read + ?Sized> TextSource for R {}

/// What [`lines!`](crate::lines) gives: [`std::io::Lines`] whose numbers stay unformatted.
#[derive(Debug)]
pub struct Lines<R>(R);

impl<R: BufRead> Iterator for Lines<R> {
    type Item = io::Result<AString>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let mut line = AString::new();
        let read = if importing() { self.0.pipegen_read_line(&mut line) } else { self.0.read_line(line.text_mut()) };
        match read {
            Ok(0) => None,
            Ok(_) => {
                line.strip_line_end();
                Some(Ok(line))
            }
            Err(error) => Some(Err(error)),
        }
    }
}

pub fn unreachable_lines<R>(_: io::Lines<R>) -> Lines<R> {
    unreachable!("this call only keeps an import in use")
}
