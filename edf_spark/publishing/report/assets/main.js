// The catalog stays in the page while a product is shown, so its search and order survive going back.
const [catalogView, productView] = ["catalog", "product"].map((id) => document.getElementById(id));
let catalogScroll = 0, lastLink = null;

function route() {
  const detail = DETAILS.get(String(new URLSearchParams(location.hash.slice(1))));
  if (!catalogView.hidden) catalogScroll = scrollY;
  productView.replaceChildren();
  if (detail) filled(productView, {}, productPage(detail));
  [catalogView.hidden, productView.hidden] = [Boolean(detail), !detail];
  (detail ? productView.querySelector("a") : lastLink)?.focus({ preventScroll: true });
  scrollTo(0, detail ? 0 : catalogScroll);
}

catalogView.addEventListener("click", (event) => (lastLink = event.target.closest("a") ?? lastLink));
filled(catalogView, {}, catalogPage());
addEventListener("hashchange", route);
route();
