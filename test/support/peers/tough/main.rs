// tough with a datastore that outlives the run, which tuftool does not offer. It reads file:// URLs only.
use serde_json::{json, Value};
use std::{error::Error, fs, path::Path};
use tough::{IntoVec, Repository, RepositoryLoader, TargetName};

type Outcome<T> = Result<T, Box<dyn Error>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome<()> {
    let job: Value = serde_json::from_str(&std::env::args().nth(1).ok_or("no job")?)?;
    println!("{}", run(&job).await.unwrap_or_else(failure));
    Ok(())
}

async fn run(job: &Value) -> Outcome<Value> {
    let text = |field: &str| job[field].as_str().unwrap_or_default();
    let root = fs::read(Path::new(text("cache")).join("root.json"))?;
    let loader = RepositoryLoader::new(&root, text("metadataUrl").parse()?, text("targetsUrl").parse()?);
    let repository = loader.datastore(text("cache")).load().await?;
    let mut targets = Vec::new();
    for (index, name) in job["names"].as_array().ok_or("no names")?.iter().enumerate() {
        let file = Path::new(text("out")).join(index.to_string());
        targets.push(download(&repository, name.as_str().unwrap_or_default(), &file).await.unwrap_or_else(failure));
    }
    Ok(json!({ "targets": targets }))
}

async fn download(repository: &Repository, name: &str, file: &Path) -> Outcome<Value> {
    let name = TargetName::new(name)?;
    let Some(stream) = repository.read_target(&name).await? else {
        return Ok(json!({ "missing": true }));
    };
    fs::write(file, stream.into_vec().await?)?;
    Ok(json!({}))
}

fn failure(error: Box<dyn Error>) -> Value {
    json!({ "error": error.to_string() })
}
