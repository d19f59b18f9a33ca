//! The table of methods, from which `version` and `schema` are made too.

use std::collections::BTreeMap;
use std::pin::Pin;

use lsr_model::api::{self, Code, Error, Method, MethodSchema, Page, Result, Schemas};
use lsr_model::{Config, json};
use schemars::SchemaGenerator;
use serde::Serialize;

use super::Caller;
use super::request::Params;
use crate::router::Router;
use crate::work::{aside, aside_if, encode};

/// Appends the result to the answer that it is given.
type Handler = Box<dyn Fn(&'static Router, Params, Caller, Vec<u8>) -> Pin<Box<dyn Future<Output = Result<Vec<u8>>>>>>;

type Describe = fn(&mut SchemaGenerator) -> MethodSchema;

#[derive(Default)]
pub(crate) struct Methods {
    table: BTreeMap<&'static str, (Handler, Describe)>,
}

impl Methods {
    /// A method that runs to its end whatever becomes of the client.
    pub(crate) fn add<M: Method>(
        &mut self,
        run: impl AsyncFn(&'static Router, M::Params) -> Result<M::Result> + Copy + 'static,
    ) {
        self.insert::<M>(Box::new(move |router, params, _, answer| {
            Box::pin(async move { Ok(encode(answer, &run(router, params.parse().await?).await?)) })
        }));
    }

    /// The same, for a method that is given entries by the million.
    pub(crate) fn add_batch<M: Method<Params: json::Bulk>>(
        &mut self,
        run: impl AsyncFn(&'static Router, M::Params) -> Result<M::Result> + Copy + 'static,
    ) {
        self.insert::<M>(Box::new(move |router, params, _, answer| {
            Box::pin(async move { Ok(encode(answer, &run(router, params.parse_bulk().await?).await?)) })
        }));
    }

    /// A method that lists a table. A long page is written out aside.
    pub(crate) fn add_listing<M: Method<Result = Page<T>>, T: Serialize + Send + 'static>(
        &mut self,
        list: fn(&'static Router, M::Params) -> Result<Page<T>>,
    ) {
        self.insert::<M>(Box::new(move |router, params, _, answer| {
            Box::pin(async move {
                let page = list(router, params.parse().await?)?;
                Ok(aside_if(page.entries.len() > 100, move || encode(answer, &page)).await)
            })
        }));
    }

    /// A method that takes its time or sends notifications. It is dropped when the client goes.
    pub(crate) fn add_long<M: Method>(
        &mut self,
        run: impl AsyncFn(&'static Router, M::Params, Caller) -> Result<M::Result> + Copy + 'static,
    ) {
        self.insert::<M>(Box::new(move |router, params, caller, answer| {
            Box::pin(async move {
                let params = params.parse().await?;
                tokio::select! {
                    result = run(router, params, caller.clone()) => Ok(encode(answer, &result?)),
                    () = caller.gone() => Err(Error::new(Code::Timeout, "the client has gone")),
                }
            })
        }));
    }

    /// A method whose result can be as large as the tables. One runs at a time.
    pub(crate) fn add_dump<M: Method<Result: Send>>(
        &mut self,
        run: impl AsyncFn(&'static Router, M::Params) -> Result<M::Result> + Copy + 'static,
    ) {
        static TURN: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
        self.insert::<M>(Box::new(move |router, params, caller, answer| {
            Box::pin(async move {
                let params = params.parse().await?;
                let _turn = TURN.lock().await;
                caller.seat.ensure_room()?;
                let result = run(router, params).await?;
                Ok(aside(move || encode(answer, &result)).await)
            })
        }));
    }

    fn insert<M: Method>(&mut self, handler: Handler) {
        let schema = |generator: &mut SchemaGenerator| MethodSchema {
            summary: M::SUMMARY.into(),
            params: generator.subschema_for::<M::Params>().into(),
            result: generator.subschema_for::<M::Result>().into(),
        };
        let earlier = self.table.insert(M::NAME, (handler, schema));
        debug_assert!(earlier.is_none(), "{} is registered twice", M::NAME);
    }

    pub(super) async fn call(
        &self,
        router: &'static Router,
        name: &str,
        params: Params,
        caller: &Caller,
        answer: Vec<u8>,
    ) -> Result<Vec<u8>> {
        let Some((handler, _)) = self.table.get(name) else {
            let nearest = json::nearest(name, self.names()).unwrap_or_default();
            let name: String = name.chars().take(80).collect();
            return Err(Error::new(
                Code::UnknownMethod,
                format!("no method is named {name:?}; the nearest is {nearest}"),
            ));
        };
        handler(router, params, caller.clone(), answer).await
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &'static str> {
        self.table.keys().copied()
    }

    pub(crate) fn schemas(&self) -> Schemas {
        let mut generator = SchemaGenerator::default();
        Schemas {
            config: schemars::schema_for!(Config).into(),
            methods: self.table.iter().map(|(&name, (_, schema))| (name.into(), schema(&mut generator))).collect(),
            error: generator.subschema_for::<Error>().into(),
            event: generator.subschema_for::<api::Event>().into(),
            definitions: generator.take_definitions(true),
        }
    }
}
