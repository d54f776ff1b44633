// A classic script in the head, so that the chosen theme is set before the first paint.
{
  const root = document.documentElement;
  const system = () => (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
  const withStorage = (action) => {
    try {
      return action(localStorage);
    } catch {
      return null; // The browser blocks storage: the choice lasts as long as the page.
    }
  };

  root.dataset.theme = withStorage((storage) => storage.getItem("entropyd.theme")) ?? "";
  document.addEventListener("click", (event) => {
    if (event.target.id !== "theme") return;
    const chosen = (root.dataset.theme || system()) === "dark" ? "light" : "dark";
    root.dataset.theme = chosen === system() ? "" : chosen;
    withStorage((storage) => storage.setItem("entropyd.theme", root.dataset.theme));
  });
}
