//! Giving a table's name on a node to a new view, while its grants and the users' views over it stay.

use crate::postgres::{Connection, Error, literal};

/// Gives `new` the rights that others have on `old`, if that exists. Both are quoted.
pub async fn copy_grants(session: &Connection, old: &str, new: &str) -> Result<(), Error> {
    let (old, new) = (format!("to_regclass({})", literal(old)), format!("{}::regclass", literal(new)));
    let grants = format!(
        "SELECT format('GRANT %s %s ON %s TO %s %s', privilege_type, '(' || quote_ident(attname) || ')', {new}, \
             CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END, CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END) \
         FROM (SELECT NULL AS attname, relacl AS rights FROM pg_class WHERE oid = {old} UNION ALL \
               SELECT attname, attacl FROM pg_attribute WHERE attrelid = {old} \
                   AND attname IN (SELECT attname FROM pg_attribute WHERE attrelid = {new})) AS own, aclexplode(rights)"
    );
    session.tell(session.ask(grants).await?.concat().join(";")).await.map(drop)
}

/// Makes `name` a view of `table`, in an open transaction. Both are quoted.
pub async fn point(session: &Connection, name: &str, table: &str) -> Result<(), Error> {
    let options = "'WITH (' || array_to_string(c.reloptions, ', ') || ')'";
    let old = format!(
        "SELECT c.oid, relnamespace::regnamespace, quote_ident(relname), relkind = 'v', {options}, relrowsecurity \
         FROM pg_class c WHERE oid = to_regclass({})",
        literal(name)
    );
    let Some([oid, schema, bare, is_view, own_options, has_policies]) =
        session.ask(old).await?.pop().and_then(|row| <[_; 6]>::try_from(row).ok())
    else {
        return session.tell(format!("CREATE VIEW {name} AS TABLE {table}")).await.map(drop);
    };
    if has_policies == "t" {
        return Err(Error::Other(format!("{name} has row security, which a view cannot keep. Drop it first")));
    }
    let (name, kind, own_options) = (
        format!("{schema}.{bare}"),
        if is_view == "t" { "VIEW" } else { "TABLE" },
        if is_view == "t" { &own_options } else { "" },
    );
    let create = format!("VIEW {name} {own_options} AS TABLE {table}");
    // This works if the old columns stay as they are.
    if session.tell(format!("SAVEPOINT before_view; CREATE OR REPLACE {create}")).await.is_ok() {
        return Ok(());
    }
    session.tell("ROLLBACK TO before_view").await?;
    let dependents = format!(
        "SELECT DISTINCT format('CREATE OR REPLACE VIEW %s %s AS %s', c.oid::regclass, {options}, pg_get_viewdef(c.oid)) \
         FROM pg_depend d JOIN pg_rewrite r ON r.oid = d.objid JOIN pg_class c ON c.oid = r.ev_class \
         WHERE d.classid = 'pg_rewrite'::regclass AND d.refobjid = {oid} AND c.oid <> {oid} AND c.relkind = 'v'"
    );
    let (dependents, aside) = (session.ask(dependents).await?.concat().join(";"), format!("pipegen_old_{oid}"));
    session.tell(format!("ALTER {kind} {name} RENAME TO {aside}; CREATE {create}")).await?;
    copy_grants(session, &format!("{schema}.{aside}"), &name).await?;
    match session.tell(format!("{dependents}; DROP {kind} {schema}.{aside}")).await {
        Err(error @ Error::Server(_)) => {
            Err(Error::Other(format!("what depends on {name} does not fit its new columns: {error}")))
        }
        done => done.map(drop),
    }
}
