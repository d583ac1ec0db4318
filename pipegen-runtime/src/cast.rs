//! Treating a generic value as the concrete type that it turns out to be.
//!
//! Engines format and parse in generic code, where only a type's id tells a number from anything else.
//! Each test here folds to a constant once the caller is instantiated.
//!
//! An id does not tell lifetimes apart. So a cast is safe only to a type that has none, and all others are `unsafe`.

use pipegen_pipe::unrolled;
use std::any::TypeId;
use std::fs::File;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::{io, num, str};

/// # Safety
/// The type must have no lifetime parameter, at any depth.
pub(crate) unsafe trait LifetimeFree: 'static {}

macro_rules! lifetime_free {
    ($($type:ty),* $(,)?) => {$(
        // SAFETY: the compiler refuses an impl in which a type leaves out a lifetime, and no caller writes one.
        unsafe impl $crate::cast::LifetimeFree for $type {}
    )*};
}

pub(crate) use lifetime_free;

lifetime_free!(i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, u128, usize, f32, f64, bool, char, str, String);
lifetime_free!(
    num::ParseIntError,
    num::ParseFloatError,
    str::ParseBoolError,
    File,
    io::BufReader<File>,
    io::BufWriter<File>
);

// SAFETY: its parts have no lifetimes.
unsafe impl<T: LifetimeFree, E: LifetimeFree> LifetimeFree for Result<T, E> {}

/// Whether two types are the same but for their lifetimes.
#[inline(always)]
pub(crate) fn same<A: ?Sized, B: ?Sized>() -> bool {
    typeid::of::<A>() == typeid::of::<B>()
}

#[inline(always)]
pub(crate) fn owned<A: LifetimeFree, B>(value: A) -> Option<B> {
    // SAFETY: the types are the same, and the original is not dropped.
    same::<A, B>().then(|| unsafe { std::mem::transmute_copy(&ManuallyDrop::new(value)) })
}

/// Whether a `T` is a `U`, or leads to one through one or two references or boxes.
#[inline(always)]
pub(crate) fn leads_to<T: ?Sized, U: ?Sized + 'static>() -> bool {
    let id = typeid::of::<T>();
    macro_rules! any {
        ($($type:ty),*) => { $(id == TypeId::of::<$type>())||* };
    }
    any!(U, &U, &mut U, Box<U>, &&U, &mut &U, &mut &mut U, &mut Box<U>)
}

/// The `U` that `value` is, or that it leads to through one or two references or boxes.
#[inline(always)]
pub(crate) fn peel<T: ?Sized, U: LifetimeFree + ?Sized>(value: &T) -> Option<&U> {
    // SAFETY: there is no lifetime to get wrong.
    unsafe { peel_unchecked(value) }
}

#[inline(always)]
pub(crate) fn peel_mut<T: ?Sized, U: LifetimeFree + ?Sized>(value: &mut T) -> Option<&mut U> {
    // SAFETY: as above.
    unsafe { peel_mut_unchecked(value) }
}

/// # Safety
/// Each lifetime in `U` is `'static` in name only. Nothing that has one may be kept for longer than the borrow.
#[inline(always)]
pub(crate) unsafe fn peel_unchecked<T: ?Sized, U: ?Sized + 'static>(value: &T) -> Option<&U> {
    let (id, reference) = (typeid::of::<T>(), &raw const value);
    macro_rules! each {
        ($($type:ty),*) => {$(
            if id == TypeId::of::<$type>() {
                let found: &$type = &**(reference as *const *const $type);
                return Some(found);
            }
        )*};
    }
    each!(U, &'static U, &'static mut U, Box<U>);
    each!(&'static &'static U, &'static mut &'static U, &'static mut &'static mut U, &'static mut Box<U>);
    None
}

/// # Safety
/// As for [`peel_unchecked`], and nothing that borrows may be stored in the `U`.
#[inline(always)]
pub(crate) unsafe fn peel_mut_unchecked<T: ?Sized, U: ?Sized + 'static>(value: &mut T) -> Option<&mut U> {
    let pointer: *mut T = value;
    let (id, reference) = (typeid::of::<T>(), &raw const pointer);
    macro_rules! each {
        ($($type:ty),*) => {$(
            if id == TypeId::of::<$type>() {
                let found: &mut $type = &mut **(reference as *const *mut $type);
                return Some(found);
            }
        )*};
    }
    each!(U, &'static mut U, Box<U>, &'static mut &'static mut U, &'static mut Box<U>);
    None
}

/// The same value, moved a word at a time. The compiler would read two words at once from what a call has just written
/// one by one, which stalls the processor, and would do so again at each later move.
#[inline(always)]
pub(crate) fn by_words<T>(value: T) -> T {
    const MOST: usize = 16;
    type Word = MaybeUninit<usize>;
    if align_of::<T>() != align_of::<Word>() || size_of::<T>() > MOST * size_of::<Word>() {
        return value;
    }
    let (value, mut moved) = (ManuallyDrop::new(value), MaybeUninit::<T>::uninit());
    let (from, to) = (std::ptr::from_ref(&value).cast::<Word>(), moved.as_mut_ptr().cast::<Word>());
    // SAFETY: a size is a multiple of the alignment, a `Word` keeps any bytes as they are, and the original is not dropped.
    unsafe {
        unrolled!(index in MOST => if index < size_of::<T>() / size_of::<Word>() {
            to.add(index).write(from.add(index).read_volatile());
        });
        moved.assume_init()
    }
}
