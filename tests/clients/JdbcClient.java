import java.math.BigDecimal;
import java.sql.Connection;
import java.sql.DatabaseMetaData;
import java.sql.Date;
import java.sql.DriverManager;
import java.sql.JDBCType;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.ArrayList;
import java.util.List;

/** Arrow's Flight SQL JDBC driver against the example: java JdbcClient.java URL USER PASSWORD. */
public final class JdbcClient {
    private static final String PATIENT = "http://example.org/id/patient/101";

    public static void main(String[] arguments) throws SQLException {
        String url = arguments[0].replace("grpc:", "jdbc:arrow-flight-sql:") + "/?useEncryption=false";
        try (Connection connection = DriverManager.getConnection(url, arguments[1], arguments[2])) {
            tables(connection.getMetaData());
            statements(connection.createStatement());
            preparedStatements(connection);
        }
    }

    private static void tables(DatabaseMetaData catalog) throws SQLException {
        expect("ontolake", catalog.getDatabaseProductName());
        expect("[entities Doctor, ontology Doctor, ontology hasDoctor]",
            rows(catalog.getTables(null, null, "%Doctor", null), 2, 3));
        expect("[subject VARCHAR, object DATE]", rows(catalog.getColumns(null, "ontology", "born", null), 4, 6));
        expect("[]", rows(catalog.getPrimaryKeys(null, "ontology", "born"), 4));
        expect("[]", rows(catalog.getImportedKeys(null, "ontology", "born"), 4));
    }

    private static void statements(Statement statement) throws SQLException {
        ResultSet sparql = statement.executeQuery("""
            SELECT ?p ?born (COUNT(*) AS ?n) (MAX(?v) AS ?top) (COUNT(*) > 2 AS ?many) (COUNT(*) / 2e0 AS ?half)
            { ?p :name 'Ines Duarte' ; :born ?born . [] :testOf ?p ; :value ?v } GROUP BY ?p ?born""");
        List<JDBCType> types = new ArrayList<>();
        for (int column = 1; column <= sparql.getMetaData().getColumnCount(); column++) {
            types.add(JDBCType.valueOf(sparql.getMetaData().getColumnType(column)));
        }
        expect("[VARCHAR, DATE, BIGINT, DECIMAL, BOOLEAN, DOUBLE]", types);
        expect("[" + PATIENT + " 1958-04-12 3 7.9 true 1.5]", rows(sparql, 1, 2, 3, 4, 5, 6));

        expect("[true]", rows(statement.executeQuery("ASK { [] a :Nurse }"), 1));
        expect("[3]", rows(statement.executeQuery("SELECT count(*) FROM ontology.\"Clinician\""), 1));
        try {
            statement.executeUpdate("DELETE FROM ontology.name");
            throw new AssertionError("an update was not refused");
        } catch (SQLException refusal) {
            expect("true", refusal.getMessage().contains("read-only"));
        }
    }

    private static void preparedStatements(Connection connection) throws SQLException {
        PreparedStatement sparql = connection.prepareStatement(
            "SELECT ?day { [] :testOf $p ; :takenOn ?day ; :value ?v FILTER (?v > $least) } ORDER BY ?day");
        sparql.setString(1, PATIENT);
        sparql.setBigDecimal(2, new BigDecimal("7").setScale(20));
        expect("[2025-03-03]", rows(sparql.executeQuery(), 1));
        sparql.setBigDecimal(2, new BigDecimal("6").setScale(20));
        expect("[2025-03-03, 2025-06-09]", rows(sparql.executeQuery(), 1));
        sparql.close();

        PreparedStatement sql = connection.prepareStatement(
            "SELECT object FROM ontology.born WHERE object > ? AND subject <> ? ORDER BY 1 LIMIT ?");
        sql.setDate(1, Date.valueOf("1950-01-01"));
        sql.setString(2, PATIENT);
        sql.setLong(3, 2);
        expect("[1971-07-29, 1984-11-03]", rows(sql.executeQuery(), 1));
        sql.close();
    }

    private static List<String> rows(ResultSet results, int... columns) throws SQLException {
        List<String> rows = new ArrayList<>();
        try (results) {
            while (results.next()) {
                List<String> cells = new ArrayList<>();
                for (int column : columns) {
                    Object cell = results.getObject(column);
                    cells.add(String.valueOf(cell instanceof BigDecimal number ? number.stripTrailingZeros() : cell));
                }
                rows.add(String.join(" ", cells));
            }
        }
        return rows;
    }

    private static void expect(String expected, Object found) {
        if (!expected.equals(found.toString())) {
            throw new AssertionError("expected " + expected + ", found " + found);
        }
    }
}
