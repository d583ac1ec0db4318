//! Treating a generic value as the concrete type that it turns out to be.
//!
//! Engines format and parse in generic code, where only a type's id tells a number from anything else.
//! Each test here folds to a constant once the caller is instantiated.

use crate::unrolled::unrolled;
use std::mem::{ManuallyDrop, MaybeUninit};

/// Whether two types are the same but for their lifetimes.
#[inline(always)]
pub(crate) fn same<A: ?Sized, B: ?Sized>() -> bool {
    typeid::of::<A>() == typeid::of::<B>()
}

/// `A` must hold no lifetime.
#[inline(always)]
pub(crate) fn owned<A: 'static, B>(value: A) -> Option<B> {
    // SAFETY: the types are the same, and the original is not dropped.
    same::<A, B>().then(|| unsafe { std::mem::transmute_copy(&ManuallyDrop::new(value)) })
}

/// The `U` behind `value` and behind any references that `T` consists of.
///
/// If `U` holds lifetimes, they must be covariant and no longer than the borrow.
#[inline(always)]
pub(crate) fn peel<T: ?Sized, U>(value: &T) -> Option<&U> {
    let pointer = (value as *const T).cast::<()>();
    // SAFETY: each branch reads the pointer as the type that `T` is. `&mut U` and `Box<U>` have the layout of `&U`.
    unsafe {
        if same::<T, U>() {
            Some(&*pointer.cast::<U>())
        } else if same::<T, &U>() || same::<T, &mut U>() || same::<T, Box<U>>() {
            Some(*pointer.cast::<&U>())
        } else if same::<T, &&U>() {
            Some(**pointer.cast::<&&U>())
        } else {
            None
        }
    }
}

/// The `U` behind `value` and behind up to two mutable references.
///
/// If `U` holds lifetimes, the caller must store nothing in it that borrows.
#[inline(always)]
pub(crate) fn peel_mut<T: ?Sized, U>(value: &mut T) -> Option<&mut U> {
    let pointer = (value as *mut T).cast::<()>();
    // SAFETY: each branch reads the pointer as the type that `T` is. `Box<U>` has the layout of `&mut U`.
    unsafe {
        if same::<T, U>() {
            Some(&mut *pointer.cast::<U>())
        } else if same::<T, &mut U>() || same::<T, Box<U>>() {
            Some(&mut **pointer.cast::<&mut U>())
        } else if same::<T, &mut &mut U>() {
            Some(&mut ***pointer.cast::<&mut &mut U>())
        } else {
            None
        }
    }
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
