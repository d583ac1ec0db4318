//! Making the graph of a workspace's source.

use super::modules::Sources;
use super::*;

impl Graph {
    pub fn build(sources: &dyn Sources, roots: &[CrateRoot]) -> Self {
        let mut graph = modules::load(sources, roots);
        graph.index_names();
        graph
    }

    pub(super) fn index_names(&mut self) {
        for (index, function) in self.functions.iter().enumerate() {
            self.functions_by_name.entry(function.name.clone()).or_default().push(FnId(index));
        }
        for (index, definition) in self.types.iter().enumerate() {
            self.types_by_name.entry(definition.name.clone()).or_default().push(TypeId(index));
        }
        for (index, node) in self.nodes.iter().enumerate() {
            let names = match &node.kind {
                Kind::Path(path, _) => path.last().into_iter().collect(),
                Kind::Method(Method { name, .. }) | Kind::Macro(Macro { name, .. }) | Kind::Field { name, .. } => {
                    vec![name]
                }
                Kind::Struct { fields, .. } => fields.iter().map(|field| &field.name).collect(),
                _ => Vec::new(),
            };
            names.into_iter().for_each(|name| self.mentions.entry(name.clone()).or_default().push(NodeId(index)));
        }
    }

    /// The graph of a library that is one file.
    #[cfg(test)]
    pub fn of_source(source: &str) -> Self {
        let sources = HashMap::from([(PathBuf::from("lib.rs"), source.to_owned())]);
        let graph = Self::build(&sources, &[CrateRoot { path: "lib.rs".into(), package: 0, kind: RootKind::Library }]);
        assert_eq!(graph.skipped, []);
        graph
    }
}
