const $ = (selector, within = document) => within.querySelector(selector);
const money = (cents) => (cents / 100).toLocaleString("en-US", { style: "currency", currency: "USD" });

let category = "";
let quantities = new Map(); // of the cart, by product id

// copy fills in a template, by class name. Values go in as text, never as markup.
function copy(template, texts) {
  const element = $(template).content.firstElementChild.cloneNode(true);
  for (const [name, text] of Object.entries(texts)) $("." + name, element).textContent = text;
  return element;
}

// api makes a plain fetch: nothing here works around the browser's own cache.
async function api(method, path, body) {
  const response = await fetch("/api" + path, {
    method,
    ...(body && { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } }),
  });
  showRequest(`${method} ${path}`, response.headers.get("Cache-Status"));
  const result = await response.json();
  if (!response.ok) throw new Error(result.error);
  $("#problem").textContent = "";
  return result;
}

function showRequest(request, cacheStatus) {
  const outcome = !cacheStatus ? "write" : /; *hit/.test(cacheStatus) ? "hit" : "miss";
  const row = copy("#request", { request, outcome });
  row.className = outcome;
  row.title = cacheStatus ?? "";
  $("#requests").prepend(row);
  $("#requests").children[8]?.remove();
}

// loader returns a function that fetches and shows something. If calls overlap, the last one wins.
function loader(get, show) {
  let latest = 0;
  return async () => {
    const turn = ++latest;
    const result = await get();
    if (turn === latest) show(result);
  };
}

const loadCategories = loader(() => api("GET", "/categories"), (categories) => {
  const all = { name: "", inStock: categories.reduce((sum, c) => sum + c.inStock, 0) };
  $("#categories").replaceChildren(...[all, ...categories].map(({ name, inStock }) => {
    const button = copy("#category", { name: name || "all", count: inStock });
    button.ariaPressed = name === category;
    button.onclick = () => {
      category = name;
      for (const other of $("#categories").children) other.ariaPressed = other === button;
      return loadProducts();
    };
    return button;
  }));
});

function getProducts() {
  const text = $("#search").value.trim();
  if (text) return api("POST", "/search", { text, category });
  return api("GET", "/products" + (category && "?" + new URLSearchParams({ category })));
}

const loadProducts = loader(getProducts, (products) => {
  $("#products").replaceChildren(...products.map((product) => {
    const { id, name, description, cents, stock } = product;
    const card = copy("#product", { name, description, price: money(cents), stock: stock ? `${stock} in stock` : "Sold out" });
    Object.assign(card.dataset, { id, category: product.category });
    $("use", card).setAttribute("href", "/icons.svg#" + product.category);
    $(".add", card).disabled = !stock;
    $(".add", card).onclick = () => changeQuantity(id, +1);
    $(".edit", card).onclick = () => edit(product);
    return card;
  }));
});

const loadCart = loader(() => api("GET", "/cart"), (cart) => {
  quantities = new Map(cart.items.map((item) => [item.product.id, item.quantity]));
  $("#total").textContent = money(cart.cents);
  $("#cart").replaceChildren(...cart.items.map(({ product, quantity }) => {
    const row = copy("#item", { name: `${quantity} × ${product.name}`, price: money(quantity * product.cents) });
    $("button", row).onclick = () => changeQuantity(product.id, -1);
    return row;
  }));
});

async function changeQuantity(id, by) {
  const quantity = Math.min(99, Math.max(0, (quantities.get(id) ?? 0) + by));
  quantities.set(id, quantity);
  await api("PUT", `/cart/items/${id}`, { quantity });
  await loadCart();
}

function edit(product) {
  const { name, price, stock } = $("#editor form").elements;
  name.value = product.name;
  price.value = (product.cents / 100).toFixed(2);
  stock.value = product.stock;
  $("#editor form").onsubmit = (event) => {
    event.preventDefault();
    $("#editor").close();
    // Nothing is loaded here: this tab hears of the change as every other does.
    return api("PATCH", `/products/${product.id}`, {
      name: name.value, cents: Math.round(price.value * 100), stock: Number(stock.value),
    });
  };
  $("#editor").showModal();
}

const loadAll = () => Promise.all([loadCategories(), loadProducts(), loadCart()]);

// The stream says when products change. Loading once it is open leaves no gap for a change to fall in.
const changes = new EventSource("/api/changes");
changes.addEventListener("change", loadAll);
changes.onopen = () => {
  $("#live").textContent = $("#live").className = "live";
  return loadAll();
};
changes.onerror = () => ($("#live").textContent = $("#live").className = "offline");

$("#search").oninput = loadProducts;
$("#editor .cancel").onclick = () => $("#editor").close();
window.onfocus = loadCart; // another tab may have changed it
window.onunhandledrejection = (event) => ($("#problem").textContent = event.reason.message);
