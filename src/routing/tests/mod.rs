mod building;
mod expressions;
mod forwarding;
mod reading;

use std::sync::Arc;

use super::*;

/// Names the upstream after the target's endpoint.
fn spec(target: &str) -> RouteSpec<'_> {
    let upstream = target_endpoint(target).map(|endpoint| Arc::new(Upstream::named(endpoint)));
    RouteSpec { upstream, target: Some(target), ..RouteSpec::default() }
}

/// A gateway in the scope `own`. An empty expression stands for the default route.
fn build<'a>(
    routes: impl IntoIterator<Item = (&'a str, RouteSpec<'a>)>,
) -> Result<Table, TableError> {
    let mut builder = TableBuilder::new(vec!["own".parse().unwrap()]);
    for (expression, spec) in routes {
        match expression {
            "" => builder.default_route(spec)?,
            _ => builder.route(expression.parse().unwrap(), spec)?,
        }
    }
    builder.build()
}

fn try_table(routes: &[(&str, &str)]) -> Result<Table, TableError> {
    build(routes.iter().map(|&(expression, target)| (expression, spec(target))))
}

fn table(routes: &[(&str, &str)]) -> Table {
    try_table(routes).unwrap()
}

fn hop(table: &Table, address: &str) -> Result<Hop, RouteError> {
    table.forward(&table.canonical(Destination::read(address).unwrap()))
}

/// The upstream and the address sent there, with a space between them.
fn sent(table: &Table, address: &str) -> String {
    let hop = hop(table, address).unwrap_or_else(|error| panic!("{address}: {error}"));
    format!("{} {}", hop.upstream.name, hop.address)
}
