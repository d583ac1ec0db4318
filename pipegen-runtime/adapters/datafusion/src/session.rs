//! Changing a session's state in place.

use crate::store::Registry;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::SessionStateBuilder;
use datafusion::prelude::SessionContext;
use std::sync::Arc;

/// Applies `change`, and lets the session know `db://` as a scheme. All else stays as it was.
pub fn rebuild(context: &SessionContext, change: impl FnOnce(SessionStateBuilder) -> SessionStateBuilder) {
    let shared = context.state_ref();
    let mut state = shared.write();
    let mut runtime = RuntimeEnv::clone(state.runtime_env());
    runtime.object_store_registry = Arc::new(Registry(runtime.object_store_registry));
    let builder = SessionStateBuilder::new_from_existing(state.clone())
        .with_session_id(state.session_id().to_owned())
        .with_runtime_env(runtime.into());
    // The builder turns off an option that `SHOW ALL` lists.
    let config = state.config().clone();
    *state = change(builder).build();
    *state.config_mut() = config;
}
