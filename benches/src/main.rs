//! Measures rowguard beside its peers in one run, checks that all give the same result, and prints Markdown tables.
//!
//! Arguments pick sections: `reads`, `writes`, `views`, `overhead`, `decisions`, `scale`, `tenants`, `forms`, `cache`. Without any, all run.

#[cfg(feature = "peers")]
mod decisions;
mod forms;
mod overhead;
mod reads;
mod scale;
#[path = "../../examples/support/scratch.rs"]
mod scratch;
mod tenants;
mod timing;
mod views;
mod world;
mod writes;

use peak_alloc::PeakAlloc;

#[global_allocator]
static MEMORY: PeakAlloc = PeakAlloc;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome {
    let sections: Vec<_> = std::env::args().skip(1).collect();
    let wanted = |section: &str| sections.is_empty() || sections.iter().any(|wanted| wanted == section);
    if ["reads", "writes", "views", "overhead", "cache"].into_iter().any(wanted) {
        let world = world::World::new().await?;
        if wanted("reads") {
            reads::run(&world).await?;
        }
        if wanted("overhead") {
            overhead::run(&world).await?;
        }
        if wanted("writes") {
            writes::run(&world).await?;
        }
        if wanted("views") {
            views::run(&world).await?;
        }
        if wanted("cache") {
            overhead::fill_the_cache(&world).await?;
        }
    }
    #[cfg(feature = "peers")]
    if wanted("decisions") {
        decisions::run().await?;
    }
    if wanted("scale") {
        scale::run().await?;
    }
    if wanted("tenants") {
        tenants::run().await?;
    }
    if wanted("forms") {
        forms::run().await?;
    }
    Ok(())
}

fn table(title: &str, columns: &[&str]) {
    println!("\n### {title}\n\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}
