//! Jobs on raw files, whose answers are compared with a plain read's.

mod model;
mod seeded;
mod stages;
